package config

import (
	"os"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Files are a config's, as they were when they were read. They are not safe for concurrent use.
type Files struct {
	*yamlfile.Source
	path  string
	kinds []Kind
}

// FilesAt reads nothing yet. Their downstreams may be of the kinds given.
func FilesAt(path string, kinds []Kind) Files {
	return Files{yamlfile.NewSource(path, os.LookupEnv), path, kinds}
}

// Again returns the same files, to be read anew.
func (f Files) Again() Files { return FilesAt(f.path, f.kinds) }

// Load returns the config of the files, with some stored customers. It is nil if any problem is more than a warning.
func (f Files) Load(customers ...*yamlfile.Attachment) (*Config, []yamlfile.Problem) {
	return yamlfile.Decode(f.Source, customers, f.check)
}

// LoadWithSource is Load for a caller with checks of its own. The source has the file and the line of each key.
func (f Files) LoadWithSource() (c *Config, source *yamlfile.File, problems []yamlfile.Problem) {
	c, problems = yamlfile.Decode(f.Source, nil, func(file *yamlfile.File, c *Config) {
		source = file
		f.check(file, c)
	})
	return c, source, problems
}

// Parse is Load for a file that has been read.
func Parse(path string, data []byte, env yamlfile.Env, kinds []Kind) (*Config, []yamlfile.Problem) {
	return Files{yamlfile.NewSource(path, env).Holding(data), path, kinds}.Load()
}

// ownKeys may well differ between replicas, and so have no part in a Digest.
var ownKeys = strings.Fields(`listen secured-by tls.cert tls.key admin.listen admin.tls purge.listen purge.tls purge.secured-by
	redirect.listen redirect.tls store log logs.dir tracing include`)

func (f Files) check(file *yamlfile.File, c *Config) {
	c.File, c.Files = f.path, f
	(&Checker{File: file, Config: c, kinds: f.kinds, firstWith: map[string]*Downstream{}, stored: map[string][]*Upstream{}}).check()
	c.Digest = file.Digest(ownKeys...)
}
