package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

const defaultAdmin = "http://127.0.0.1:8008"

func adminCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "admin",
		Short: "Look at a running tcdn, and act on it, as the console does",
		Long: "Look at a running tcdn, and act on it, through its admin listener. Name that with --server and --token,\n" +
			"or have both taken from its config with --config. Every command has --json.",
		Example: "  tcdn admin status --config tcdn.yaml\n  tcdn admin retry east --since 2h --dry-run",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(adminStatusCommand(), adminSearchCommand(), adminReceiptCommand(), adminTriggerCommand("show", "Show a trigger's legs, errors and timeline"),
		adminLaneCommand("pause", "Send a downstream nothing until it is resumed"), adminLaneCommand("resume", "End a pause"),
		adminReplayCommand("retry"), adminReplayCommand("backfill"), adminStopCommand(), adminDismissCommand(),
		adminTriggerCommand("cancel", "Stop a trigger, whoever has sent it"), adminReloadCommand(), adminAuditCommand(),
		adminCustomerCommand(), adminUsageCommand(), adminPurgeCommand())
	addAdminFlags(cmd)
	return cmd
}

// addAdminFlags gives them to every command below cmd.
func addAdminFlags(cmd *cobra.Command) {
	own := &cobra.Command{}
	own.Flags().StringP("server", "s", "", "the `URL` of the admin listener (default $TCDN_ADMIN, or "+defaultAdmin+")")
	own.Flags().Bool("json", false, "print one JSON object, on a line")
	addConfigFlag(own)
	own.Flag("config").Usage = "take the listener's address, token and certificate from this config `FILE`"
	new(linkFlags).addCredentials(own)
	own.Flag("token").Usage = "the bearer `TOKEN`; other users can see a command line, so prefer --token-file (default $TCDN_ADMIN_TOKEN, or $TCDN_TOKEN unless that is an upstream's)"
	cmd.PersistentFlags().AddFlagSet(own.Flags())
}

// withAdmin has a command run with the admin listener that its flags name.
func withAdmin(cmd *cobra.Command, run func(a remote.Admin, args []string) error) *cobra.Command {
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		flag := func(name string) string { return cmd.Flag(name).Value.String() }
		link := remote.Link{
			URL: flag("server"), Token: flag("token"), TokenFile: flag("token-file"), CA: flag("ca"), Cert: flag("cert"), Key: flag("key"), AllowHTTP: flag("allow-http") == "true",
		}
		borrowed := false
		link.Token = cmp.Or(link.Token, os.Getenv("TCDN_ADMIN_TOKEN"))
		if configPath(cmd) != "" {
			c, problems := kinds.Load(configPath(cmd))
			if c == nil {
				return reportProblems(cmd, problems)
			}
			if c.Admin.Listen == "" {
				return fmt.Errorf("%s has no admin.listen", configPath(cmd))
			}
			link.AllowHTTP = link.AllowHTTP || link.URL == "" // The config has chosen to have no TLS.
			link.URL, link.Token, link.Trust = cmp.Or(link.URL, node.AdminOrigin(c)), cmp.Or(link.Token, node.AdminToken(c)), node.AdminTLS(c)
		} else {
			link.URL, borrowed = cmp.Or(link.URL, os.Getenv("TCDN_ADMIN"), defaultAdmin), link.Token+link.TokenFile == ""
			link.Token = cmp.Or(link.Token, os.Getenv("TCDN_TOKEN"))
		}
		client, err := link.Client()
		if err != nil {
			return err
		}
		a := remote.Admin{Client: client}
		if err := checkOperator(cmd, a, borrowed); err != nil {
			return err
		}
		return run(a, args)
	}
	return cmd
}

// checkOperator keeps a tenant's view from passing for the operator's, in which nothing would seem wrong.
// borrowed is set if the token is that of tcdn purge, and was not given for this command.
func checkOperator(cmd *cobra.Command, a remote.Admin, borrowed bool) error {
	if a.Token == "" {
		return nil
	}
	var tenant string
	if o, err := remote.Get[inspect.Overview](cmd.Context(), a, "/overview", nil); err == nil { // Any trouble meets the command itself, which says more.
		tenant = o.You.Tenant()
	}
	switch {
	case tenant == "":
	case borrowed:
		a.Token = ""
	case slices.Contains([]string{"search", "show", "usage"}, cmd.Name()) && cmd.Parent().Name() == "admin":
		cmd.PrintErrf("tcdn: the token is that of the upstream %s, so only its triggers are seen\n", text.Printable(tenant))
	default:
		return fmt.Errorf("the token is that of the upstream %s, which sees no downstream and no failure; give an operator's with --token, --token-file or --config", tenant)
	}
	return nil
}

func wantsJSON(cmd *cobra.Command) bool { return cmd.Flag("json").Value.String() == "true" }

// shown prints an answer, unless there is an error.
func shown[T any](cmd *cobra.Command, draw func(*text.Page, *T)) func(*T, error) error {
	return func(answer *T, err error) error {
		if err != nil {
			return err
		}
		return output(cmd, wantsJSON(cmd), answer, func(p *text.Page) { draw(p, answer) })
	}
}

// queryOf has those of some flags that were given, under their own names. An empty one stays, for the server to refuse.
func queryOf(cmd *cobra.Command, names ...string) url.Values {
	query := url.Values{}
	for _, name := range names {
		if f := cmd.Flag(name); f != nil && f.Changed {
			query.Set(name, f.Value.String())
		}
	}
	return query
}

func adminStatusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show whether anything is wrong: failures, backlogs, breakers and pauses", Args: cobra.NoArgs}
	cmd.Long = cmd.Short + ".\n\nExit status with --check: 0 nothing is wrong, 1 the command could not run, 2 something has failed or is held up,\n" +
		"5 nothing has, but something is late, paused or being sent again."
	all := cmd.Flags().Bool("all", false, "list the upstreams and downstreams that are well, too")
	check := cmd.Flags().Bool("check", false, "exit with 0 only if nothing is wrong, for a script or a monitor")
	return withAdmin(cmd, func(a remote.Admin, _ []string) error {
		s, err := a.Status(cmd.Context())
		if err := shown(cmd, func(p *text.Page, s *remote.Status) { terminal.Status(p, s, *all) })(s, err); err != nil || !*check {
			return err
		}
		return exitOfTone(s.Verdict.Tone)
	})
}

func exitOfTone(tone inspect.Tone) error {
	switch {
	case tone.Well():
		return nil
	case tone == inspect.Bad:
		return exitFailed
	case tone == inspect.Held:
		return exitOpen
	}
	return errors.New("the server has not said that all is well; it may be of another version")
}

// triggerRoute takes a trigger's ID, its URL, or a link to it in the console.
func triggerRoute(name string) (string, error) {
	if _, inLink, found := strings.Cut(name, "trigger="); found {
		name, _, _ = strings.Cut(inLink, "&")
	}
	id, err := cascade.IDOf(name)
	if err != nil {
		return "", fmt.Errorf("%.100q is not a trigger's ID or URL; tcdn admin search finds one", name)
	}
	return "/triggers/" + id.String(), nil
}

func adminTriggerCommand(verb, short string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " TRIGGER", Short: short, Args: cobra.ExactArgs(1)}
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		route, err := triggerRoute(args[0])
		ask := remote.Get[inspect.Trigger]
		if err != nil {
			return err
		} else if verb == "cancel" {
			ask, route = remote.Post[inspect.Trigger], route+"/cancel"
		}
		return shown(cmd, terminal.Inspected)(ask(cmd.Context(), a, route, nil))
	})
}

func adminLaneCommand(verb, short string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " (DOWNSTREAM... | --all)", Short: short}
	all := cmd.Flags().Bool("all", false, "every downstream")
	return withAdmin(cmd, func(a remote.Admin, names []string) error {
		if *all == (len(names) > 0) {
			return errors.New("name the downstreams, or give --all")
		}
		o, err := remote.Get[inspect.Overview](cmd.Context(), a, "/overview", nil)
		if err != nil {
			return err
		}
		var known []string
		for _, d := range o.Downstreams {
			known = append(known, d.Name)
		}
		for _, name := range names { // A typo must not leave the job half done.
			if !slices.Contains(known, name) {
				return fmt.Errorf("there is no downstream %.64q; %s", name, yamlfile.Suggest(name, known))
			}
		}
		if *all {
			names = known
		}
		done := map[string][]string{verb + "d": {}}
		for i := 0; err == nil && i < len(names); i++ {
			if _, err = remote.Post[struct{}](cmd.Context(), a, "/downstreams/"+url.PathEscape(names[i])+"/"+verb, nil); err == nil {
				done[verb+"d"] = names[:i+1]
			}
		}
		return cmp.Or(err, output(cmd, wantsJSON(cmd), done, func(p *text.Page) {
			for _, name := range done[verb+"d"] {
				p.Addf("%s is %sd", name, verb)
			}
		}))
	})
}

func adminReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "reload", Short: "Make every replica read its config file again, and show any problems", Args: cobra.NoArgs,
		Long: "Have the config file read again at every replica, as SIGHUP does. Where it is refused, the old config stays in force.\n\n" +
			"Exit status: 0 each replica has reloaded, 1 one has refused or the command could not run, 5 one is still at it.",
	}
	return withAdmin(cmd, func(a remote.Admin, _ []string) error {
		r, err := remote.Post[control.Reload](cmd.Context(), a, "/reload", nil)
		var status error
		if refusal, ok := errors.AsType[*remote.Refusal](err); ok && !refusal.At.IsZero() {
			r, err, status = &refusal.Reload, nil, errReported
		} else if err == nil && slices.ContainsFunc(r.Replicas, func(r control.Replica) bool { return r.Silent && r.Working }) {
			status = exitOpen
		}
		return cmp.Or(shown(cmd, terminal.Reload)(r, err), status)
	})
}

func adminAuditCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "audit", Short: "Show what operators have done, the newest first", Args: cobra.NoArgs}
	limit := cmd.Flags().IntP("limit", "n", 50, "at most this `NUMBER`, up to 500")
	cmd.Flags().String("below", "", "start below this `ID`, which the page before gives")
	return withAdmin(cmd, func(a remote.Admin, _ []string) error {
		query := queryOf(cmd, "below")
		query.Set("limit", strconv.Itoa(*limit))
		return shown(cmd, terminal.Audit)(remote.Get[audit.Page](cmd.Context(), a, "/audit", query))
	})
}
