// Package nginx holds the files that tcdn ships for nginx, so that they can be built into tcdn.
package nginx

import "embed"

// Files has tcdn-http.conf and tcdn-server.conf.
//
//go:embed *.conf
var Files embed.FS
