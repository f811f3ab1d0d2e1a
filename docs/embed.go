// Package docs holds the manual's page of config keys, which also describes them in tcdn schema.
package docs

import _ "embed"

// Configuration is that page, in Markdown.
//
//go:embed reference/configuration.md
var Configuration string
