package main

import (
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func adminSearchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "search [TEXT]", Short: "Find triggers by a URL or part of one, a label or an ID, the newest first", Args: cobra.MaximumNArgs(1),
		Example: "  tcdn admin search https://www.example.com/leak.pdf\n  tcdn admin search leak --since 2026-03-01 --until 2026-03-08",
	}
	cmd.Long = cmd.Short + ".\nThose that have left only a receipt are found too. For a URL, it first says whether each downstream has purged that.\n\n" +
		"Exit status: 0 the search was made, whatever it found, 1 it could not run, 2 it was asked of a time before the oldest receipt."
	flags := cmd.Flags()
	flags.String("upstream", "", "only those of the upstream with this `NAME`")
	states := flags.String("state", "", "only those in these `STATES`; open stands for pending, active and cancelling")
	flags.String("waiting-for", "", "only those that are open at this `DOWNSTREAM`")
	flags.String("failed-at", "", "only those that have failed at this `DOWNSTREAM`, and have been neither retried nor dismissed")
	flags.String("cause", "", "with --failed-at, only for this `CAUSE`, as status shows it")
	flags.String("since", "", "only those that were accepted at or after this `TIME`, such as 2h, 2026-03-01 or 2026-03-01T02:30:00Z")
	flags.String("until", "", "only those that were accepted before this `TIME`")
	limit := flags.UintP("limit", "n", 20, "at most this `NUMBER`, or 0 for all")
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		told := time.Now()
		progress := func(r inspect.Reach) {
			if time.Since(told) >= time.Second && r.Searched > 0 {
				told = time.Now()
				cmd.PrintErrf("searched %s, back to %s\n", text.Count(r.Searched, "trigger"), r.Reached.UTC().Format(inspect.MomentLayout))
			}
		}
		query := queryOf(cmd, "upstream", "waiting-for", "failed-at", "cause", "since", "until")
		query.Set("q", strings.Join(args, ""))
		query.Set("state", strings.ReplaceAll(*states, "open", "pending,active,cancelling"))
		page, err := a.Search(cmd.Context(), query, int(*limit), progress)
		if err != nil {
			return err
		}
		found := &remote.Found{Page: *page}
		if len(queryOf(cmd, "state", "waiting-for", "failed-at")) == 0 {
			question := queryOf(cmd, "upstream", "since", "until")
			question.Set("url", query.Get("q"))
			found.Answer, err = a.Purged(cmd.Context(), question, progress)
		}
		if err = shown(cmd, drawFound)(found, err); err == nil && found.BeforeHorizon {
			return exitFailed
		}
		return err
	})
}

func drawFound(p *text.Page, found *remote.Found) {
	if found.Answer != nil {
		terminal.Answer(p, found.Answer)
		p.Addf("")
	}
	terminal.Found(p, &found.Page)
	terminal.Horizon(p, found.Reach)
}

func adminReceiptCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "receipt TRIGGER", Short: "Print who asked for a trigger and when, all that it named, and how it ended at each downstream", Args: cobra.ExactArgs(1)}
	cmd.Long = cmd.Short + ".\nNothing is cut off, and its retries follow it. That of a takedown has what each edge answered for each URL."
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		route, err := triggerRoute(args[0])
		if err != nil {
			return err
		}
		format := "text"
		if wantsJSON(cmd) {
			format = "json"
		}
		return a.Copy(cmd.Context(), cmd.OutOrStdout(), route+"/receipt", url.Values{"format": {format}})
	})
}
