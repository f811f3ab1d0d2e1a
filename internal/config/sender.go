package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Sender returns the name of the upstream that is meant. None need be named
// where there is only one.
func (c *Config) Sender(name string) (string, error) {
	var names []string
	for _, u := range c.Upstreams {
		names = append(names, u.Name)
	}
	switch {
	case slices.Contains(names, name):
		return name, nil
	case name != "":
		return "", fmt.Errorf("%.64q is not known; %s", name, yamlfile.Suggest(name, names))
	case names == nil:
		return "", errors.New("there is no upstream yet")
	case len(names) > 1:
		return "", fmt.Errorf("say which one sends the trigger: %s", text.Few(names))
	}
	return names[0], nil
}
