package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func explainCommand() *cobra.Command {
	var link linkFlags
	var selection selectionFlags
	cmd := &cobra.Command{
		Use:   "explain (--config FILE | --server URL) [ACTION] [URL...]",
		Short: "Show what each downstream would be sent, and send nothing",
		Long: "Show what each downstream would be sent for a trigger, by which rule, and why any is skipped.\n" +
			"Nothing is stored or sent, though a playlist is fetched. ACTION is purge, the default,\ninvalidate or preposition.\n\n" +
			"Exit status: 0 all of it would be sent on, 1 the command could not run,\n2 the trigger would fail.",
		Example: "  tcdn explain --config tcdn.yaml --pattern 'https://www.example.com/video/*'\n" +
			"  tcdn explain --server http://127.0.0.1:8008 --upstream studio invalidate --from urls.txt",
	}
	for _, a := range actions {
		cmd.ValidArgs = append(cmd.ValidArgs, string(a.action))
	}
	cmd.Args = cobra.ArbitraryArgs
	flags := cmd.Flags()
	addConfigFlag(cmd)
	flags.StringVarP(&link.URL, "server", "s", "", "the `URL` of a running tcdn's admin listener, to use the config in force there")
	upstream := flags.String("upstream", "", "the `NAME` of the upstream that sends it, if there are several")
	selection.add(cmd)
	link.addPath(cmd)
	bodies := flags.Bool("bodies", false, "show each request as it would be posted")
	every := flags.Bool("show-skipped", false, "list every downstream that would get nothing, and do not just count them")
	asJSON := flags.Bool("json", false, "print one JSON object, on a line")
	link.addCredentials(cmd)
	flags.SortFlags = false
	cmd.MarkFlagsMutuallyExclusive("config", "server")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		action := cdni.Purge
		for _, a := range actions {
			if len(args) > 0 && args[0] == string(a.action) {
				action, args = a.action, args[1:]
				break
			}
		}
		t, err := selection.trigger(cmd, action, args)
		if errors.Is(err, errNothingListed) {
			return showNothingListed(cmd, *asJSON)
		}
		if err != nil {
			return err
		}
		if t.Path, err = link.path(); err != nil {
			return err
		}
		e, err := dryRun(cmd, &link, *upstream, t)
		if err == nil {
			err = output(cmd, *asJSON, e, func(p *text.Page) { terminal.Explanation(p, e, *bodies, *every) })
		}
		if err == nil && e.Fails() {
			return exitFailed
		}
		return err
	}
	return cmd
}

func dryRun(cmd *cobra.Command, link *linkFlags, upstream string, t *cdni.Trigger) (*inspect.Explanation, error) {
	if link.URL != "" {
		client, err := link.client(link.URL)
		if err != nil {
			return nil, err
		}
		return remote.Admin{Client: client}.Explain(cmd.Context(), upstream, t)
	}
	if configPath(cmd) == "" {
		return nil, errors.New("give the config with --config FILE, or a running tcdn's admin listener with --server URL")
	}
	c, err := loadConfig(cmd)
	if err != nil {
		return nil, err
	}
	if upstream, err = c.Sender(upstream); err != nil {
		return nil, fmt.Errorf("--upstream: %w", err)
	}
	t.Dialect = cdni.V2
	return node.Host{}.Explain(cmd.Context(), c, upstream, t)
}
