package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/verify"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func compareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare --config FILE URL",
		Short: "Show what each edge holds for a URL",
		Long: "Read a URL through each node of each cache, and each edge in verify.edges, and show the answers side by side.\n" +
			"Nothing is purged, though an edge that lacks the object fetches it.\n\n" +
			"Exit status: 0 every edge has the same, 1 an error, or an edge could not be read, 2 they differ.",
		Example: "  tcdn compare --config tcdn.yaml https://www.example.com/index.html",
		Args:    cobra.ExactArgs(1),
	}
	lines := cmd.Flags().StringArrayP("header", "H", nil, "a request `HEADER`, such as 'Accept-Encoding: gzip'; it can be repeated")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object, on a line")
	return withConfig(cmd, func(c *config.Config, args []string) error {
		var header []string
		for _, line := range *lines {
			name, value, found := strings.Cut(line, ":")
			if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("--header: %.100q is not of the form 'Name: value'", line)
			}
			header = append(header, name, strings.TrimSpace(value))
		}
		held, err := node.Host{}.Compare(cmd.Context(), c, args[0], header)
		if err != nil {
			return err
		}
		document := struct {
			Edges []verify.Held `json:"edges"`
		}{held}
		switch err := output(cmd, *asJSON, document, func(p *text.Page) { terminal.Comparison(p, held) }); {
		case err != nil:
			return err
		case verify.Versions(held) > 1:
			return exitFailed
		case slices.ContainsFunc(held, func(h verify.Held) bool { return h.Error != "" }):
			return errReported
		}
		return nil
	})
}
