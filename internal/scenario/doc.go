// Package scenario tests whole tcdn nodes from outside: a config file, HTTP
// requests, and what reaches the downstreams. The nodes run on a network in
// memory and on the clock of testing/synctest, so a day passes in an instant.
package scenario
