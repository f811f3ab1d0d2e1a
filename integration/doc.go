// Package integration tests the built binary over real sockets.
package integration
