package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v4"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func adminCustomerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "customer", Short: "List, show, apply and remove the customers that are kept in the store", Args: cobra.NoArgs,
		Long: "A stored customer is written as an included file is, and is in force at every replica with no reload.\n\n" +
			"Exit status: 0 done, 1 refused or the command could not run, 5 stored, and not yet in force at every replica.",
		Example: "  tcdn admin customer apply shop.yaml --dry-run\n  tcdn admin customer show shop > shop.yaml\n  tcdn admin customer rotate shop --keep-old",
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	list := &cobra.Command{Use: "list", Short: "List the stored customers", Args: cobra.NoArgs}
	rotate := customerChangeCommand("rotate", "Give a customer a new token in the place of its old ones, and print it", http.MethodPost, "/rotate")
	rotate.Flags().Bool("keep-old", false, "keep the old tokens valid too, until tcdn admin customer retire")
	cmd.AddCommand(withAdmin(list, func(a remote.Admin, _ []string) error {
		return shown(list, terminal.Customers)(remote.Get[control.List](list.Context(), a, "/customers", nil))
	}), customerShowCommand(), customerApplyCommand(), rotate,
		customerChangeCommand("retire", "Leave a customer only its newest token", http.MethodPost, "/retire"),
		customerChangeCommand("remove", "Remove a customer; its legs that have not been sent fail", http.MethodDelete, ""))
	return cmd
}

// shownETag finds the line with which show starts.
var shownETag = lazy.Regexp(`(?m)^# etag (\S+) of (\S+?):`)

func customerShowCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "show NAME", Short: "Print a customer as apply takes it, with masks for its secrets", Args: cobra.ExactArgs(1)}
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		entries, etag, err := a.Customer(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if wantsJSON(cmd) {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", entries)
			return err
		}
		document, err := inBlocks(entries)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "# etag %s of %s: apply refuses this file if the customer has changed since.\n%s", etag, args[0], document)
		}
		return err
	})
}

// inBlocks returns JSON as YAML in the style that people write.
func inBlocks(entries []byte) ([]byte, error) {
	var document yaml.Node
	if err := yaml.Load(entries, &document); err != nil {
		return nil, err
	}
	for nodes := []*yaml.Node{&document}; len(nodes) > 0; nodes = append(nodes[1:], nodes[0].Content...) {
		nodes[0].Style = 0
	}
	return yaml.Dump(&document, yaml.WithLineWidth(-1))
}

func addChangeFlags(cmd *cobra.Command) {
	cmd.Flags().Bool("dry-run", false, "check it and show the difference, but change nothing")
	cmd.Flags().String("if-match", "", "only if the customer still has this `ETAG`")
}

func changeOf(cmd *cobra.Command, name, method, action string) remote.CustomerChange {
	c := remote.CustomerChange{Name: name, Method: method, Action: action, Query: queryOf(cmd, "dry-run", "upstream", "keep-old"), Header: http.Header{}}
	if f := cmd.Flag("if-match"); f.Changed {
		c.Header.Set("If-Match", f.Value.String())
	}
	return c
}

func customerChangeCommand(verb, short, method, action string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Args: cobra.ExactArgs(1)}
	addChangeFlags(cmd)
	if action != "" {
		cmd.Flags().String("upstream", "", "the `NAME` of the upstream, if the customer has several")
	}
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		outcome, err := a.Change(cmd.Context(), changeOf(cmd, args[0], method, action))
		return reportChange(cmd, args[0], outcome, err)
	})
}

// reportChange returns the exit status of one.
func reportChange(cmd *cobra.Command, name string, outcome *control.Outcome, err error) error {
	problems := []string{fmt.Sprintf("tcdn: %s: %v", name, err)}
	if refusal, ok := errors.AsType[*remote.Refusal](err); ok && refusal.Problems != nil {
		problems = append(refusal.Problems, "tcdn: "+name+" is refused; nothing was changed")
	}
	if err != nil {
		for _, problem := range problems {
			cmd.PrintErrln(text.Printable(problem))
		}
		return errReported
	}
	if err = shown(cmd, terminal.Outcome)(outcome, nil); err == nil && outcome.Lagging() != nil {
		return exitOpen
	}
	return err
}

// appliedAtOnce is how many customers are sent together. The server checks those as one.
const appliedAtOnce = 256

func customerApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "apply FILE...", Short: "Store a customer for each file, or replace the one that is stored", Args: cobra.MinimumNArgs(1),
		Long: "Store a customer for each YAML or JSON file, under the file's name without its ending. - is standard input.\n" +
			"A mask, as show prints it, keeps the secret that is stored. If one file is refused, the others still apply.",
	}
	addChangeFlags(cmd)
	name := cmd.Flags().String("name", "", "the customer's `NAME`, if that is not the file's")
	onlyNew := cmd.Flags().Bool("new", false, "only if no customer has that name yet")
	withAdmin(cmd, func(a remote.Admin, files []string) error {
		changes, taken := make([]remote.CustomerChange, len(files)), map[string]string{}
		for i, file := range files { // All are read first, so that a typo leaves no job half done.
			c, err := readCustomer(cmd, file, *name)
			if err != nil {
				return err
			} else if taken[c.Name] != "" {
				return fmt.Errorf("%s and %s would both be the customer %s", taken[c.Name], file, c.Name)
			}
			changes[i], taken[c.Name] = c, file
			if *onlyNew {
				c.Header.Set("If-None-Match", "*")
			}
		}
		outcomes, errs := make([]*control.Outcome, len(files)), make([]error, len(files))
		var group errgroup.Group
		group.SetLimit(appliedAtOnce)
		for i, c := range changes {
			group.Go(func() error {
				outcomes[i], errs[i] = a.Change(cmd.Context(), c)
				return nil
			})
		}
		status := group.Wait()
		for i, c := range changes {
			if err := reportChange(cmd, c.Name, outcomes[i], errs[i]); err != nil && !errors.Is(status, errReported) {
				status = err
			}
		}
		return status
	})
	cmd.ValidArgsFunction = nil
	return cmd
}

func readCustomer(cmd *cobra.Command, file, name string) (c remote.CustomerChange, err error) {
	c = changeOf(cmd, cmp.Or(name, strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))), http.MethodPut, "")
	if err := config.CheckCustomerName(c.Name); err != nil {
		return c, fmt.Errorf("%s: %w; give another with --name", file, err)
	}
	if file == "-" {
		c.Body, err = io.ReadAll(cmd.InOrStdin())
	} else {
		c.Body, err = os.ReadFile(file)
	}
	if found := shownETag().FindSubmatch(text.Lines(c.Body)); found != nil && c.Header["If-Match"] == nil && bytes.Equal(found[2], []byte(c.Name)) {
		c.Header.Set("If-Match", string(found[1]))
	}
	return c, err
}
