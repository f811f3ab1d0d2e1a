// Package docs holds the manual's page of config keys, which also describes them in tcdn schema.
package docs

import _ "embed"

// Configuration is that page, in Markdown.
//
//go:embed configuration.md
var Configuration string
