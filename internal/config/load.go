package config

import "github.com/tcdn/tcdn/internal/format/yamlfile"

// Load reads a YAML or JSON file. The Config is nil if any problem is more than a warning.
func Load(path string) (*Config, []yamlfile.Problem) { return yamlfile.Load(path, check) }

// Parse is Load for a file that has been read.
func Parse(path string, data []byte, env yamlfile.Env) (*Config, []yamlfile.Problem) {
	return yamlfile.Parse(path, data, env, check)
}

func check(f *yamlfile.File, c *Config) { (&checker{f, c}).check() }
