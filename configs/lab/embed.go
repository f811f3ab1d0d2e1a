// Package lab holds the example labs, so that they can be built into tcdn.
package lab

import "embed"

// Files has each example as NAME.yaml.
//
//go:embed *.yaml
var Files embed.FS
