package topology

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	examples "github.com/tcdn/tcdn/configs/lab"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Examples returns the names of the labs that are built in.
func Examples() []string {
	names, _ := fs.Glob(examples.Files, "*.yaml") // The pattern is valid.
	for i, name := range names {
		names[i] = strings.TrimSuffix(name, ".yaml")
	}
	return names
}

// Example returns the text of one.
func Example(name string) ([]byte, error) {
	data, err := examples.Files.ReadFile(name + ".yaml")
	if err != nil {
		return nil, fmt.Errorf("%q is not a built-in lab; those are %s", name, text.And(Examples()))
	}
	return data, nil
}

// Load reads a file or, if there is none of that name, a built-in lab.
func Load(name string) (*File, []yamlfile.Problem) {
	if info, err := os.Stat(name); err == nil && !info.IsDir() || strings.ContainsAny(name, `./\`) {
		return yamlfile.Load(name, checkAs(name))
	}
	data, err := Example(name)
	if err != nil {
		return nil, []yamlfile.Problem{{File: name, Message: "there is no such file, and " + err.Error()}}
	}
	return Parse(name, data, os.LookupEnv)
}

// IsLab reports whether a name is that of a lab file or, if there is no such file, of a built-in lab.
func IsLab(name string) bool {
	_, err := os.Stat(name)
	return hasKey(name, "nodes") || err != nil && slices.Contains(Examples(), name)
}

// IsConfig reports whether a file is the config of a node, and not a lab file.
func IsConfig(path string) bool { return hasKey(path, "pid") && !hasKey(path, "nodes") }

// hasKey looks at the top of a file. It does not read a pipe, which could then not be read again.
func hasKey(path, key string) (has bool) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	type anyKeys struct{ Rest yamlfile.Rest }
	yamlfile.Load(path, func(_ *yamlfile.File, top *anyKeys) { has = top.Rest.Has(key) })
	return has
}

// Parse is Load for a file that has been read.
func Parse(path string, data []byte, env yamlfile.Env) (*File, []yamlfile.Problem) {
	return yamlfile.Parse(path, data, env, checkAs(path))
}

func checkAs(path string) func(*yamlfile.File, *File) {
	return func(source *yamlfile.File, f *File) {
		f.name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		c := checker{source, f}
		c.checkNodes()
		for i := range f.Triggers {
			f.Triggers[i].key = yamlfile.Element("triggers", i)
			c.checkTrigger(f.Triggers[i].key, &f.Triggers[i])
		}
		if !c.Broken() {
			c.checkConfigs()
		}
	}
}

// source is the file as it was written.
type source = yamlfile.File

// checker checks what a file means, and fills in its defaults.
type checker struct {
	*source
	*File
}
