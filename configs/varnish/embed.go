// Package varnish holds the VCL that tcdn ships, so that it can be built into tcdn.
package varnish

import _ "embed" // For the directive below.

// VCL is tcdn.vcl.
//
//go:embed tcdn.vcl
var VCL []byte
