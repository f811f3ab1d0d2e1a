package config

import "github.com/tcdn/tcdn/internal/format/yamlfile"

// LoadWithSource is Load for a caller with checks of its own. The source has the file and the line of each key.
func LoadWithSource(path string, kinds []Kind) (c *Config, source *yamlfile.File, problems []yamlfile.Problem) {
	c, problems = yamlfile.Load(path, func(f *yamlfile.File, c *Config) {
		source = f
		checkWith(path, kinds)(f, c)
	})
	return c, source, problems
}
