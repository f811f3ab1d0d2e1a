package main

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/docs"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
)

func schemaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "schema",
		Short: "Print a JSON Schema of the config file, for editors",
		Long: "Print a JSON Schema of the config file, with which an editor can complete and check its keys.\n" +
			"Save it, and start the config with: # yaml-language-server: $schema=tcdn.schema.json",
		Args: cobra.NoArgs,
	}
	included := cmd.Flags().Bool("included", false, "describe a file that the config includes")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s := kinds.Schema(*included)
		describeKeys(s, docs.Configuration)
		data, err := json.Marshal(s, json.Deterministic(true), jsontext.WithIndent("  "))
		if err == nil {
			_, err = cmd.OutOrStdout().Write(append(data, '\n'))
		}
		return err
	}
	return cmd
}

var markup = lazy.Regexp("`|\\[|\\]\\([^)]*\\)")

// describeKeys gives each key its row of the manual's tables, whose columns are the keys, the default and the meaning.
func describeKeys(root *yamlfile.Schema, page string) {
	var within *yamlfile.Schema
	var meaning string
	for line := range strings.Lines(page) {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			within = root
			if slices.Contains([]string{"upstreams", "downstreams"}, strings.Trim(heading, "`\r\n")) {
				within = root.Properties[strings.Trim(heading, "`\r\n")].Items
			}
		}
		cells := strings.Split(markup().ReplaceAllString(line, ""), " |")
		if len(cells) != 4 {
			continue
		}
		if cells[0] == "| Key" {
			meaning = strings.TrimPrefix(strings.TrimSpace(cells[2])+": ", "Meaning: ")
		}
		for key := range strings.SplitSeq(strings.TrimPrefix(cells[0], "| "), ", ") {
			s := within
			for name := range strings.SplitSeq(key, ".") {
				if s != nil {
					s = s.Properties[name]
				}
			}
			if s != nil && s.Description == "" {
				s.Description = strings.TrimSuffix(meaning+strings.TrimSpace(cells[2])+". Default:"+cells[1], " Default:")
			}
		}
	}
}
