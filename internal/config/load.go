package config

import "github.com/tcdn/tcdn/internal/format/yamlfile"

// Load reads a YAML or JSON file, whose downstreams may be of the kinds given.
// The Config is nil if any problem is more than a warning.
func Load(path string, kinds []Kind) (*Config, []yamlfile.Problem) {
	return yamlfile.Load(path, checkWith(path, kinds))
}

// Parse is Load for a file that has been read.
func Parse(path string, data []byte, env yamlfile.Env, kinds []Kind) (*Config, []yamlfile.Problem) {
	return yamlfile.Parse(path, data, env, checkWith(path, kinds))
}

func checkWith(path string, kinds []Kind) func(*yamlfile.File, *Config) {
	return func(f *yamlfile.File, c *Config) {
		c.File = path
		(&Checker{File: f, Config: c, kinds: kinds, taken: register{}, firstWith: map[string]*Downstream{}}).check()
	}
}
