package main

import (
	"cmp"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

func labCommand() *cobra.Command {
	var reports reportFlags
	examples := strings.Join(topology.Examples(), ", ")
	cmd := &cobra.Command{
		Use:   "lab FILE|NAME",
		Short: "Start a whole topology from one file, send triggers and check the outcome",
		Long: "Start the tcdn nodes and caches of a lab file on loopback, send its triggers, draw their\n" +
			"flow and check its expectations. These labs are built in: " + examples + ".\n\n" +
			"Exit status: 0 every expectation held, 1 the lab could not run, 2 an expectation did not hold.",
		Example: "  tcdn lab diamond\n  tcdn lab chain --print > mine.yaml\n  tcdn lab mine.yaml --junit results.xml --mermaid flow.mmd",
		ValidArgsFunction: func(_ *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			var names []string
			for _, name := range topology.Examples() {
				if strings.HasPrefix(name, typed) {
					names = append(names, name)
				}
			}
			return names, cobra.ShellCompDirectiveDefault
		},
	}
	stay := cmd.Flags().Bool("stay", false, "keep the nodes running afterwards, and show their URLs and consoles")
	show := cmd.Flags().Bool("print", false, "print the built-in lab's file, to start your own from")
	reports.add(cmd, map[string]string{"junit": "JUnit XML", "mermaid": "the flow as a Mermaid diagram"})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New("name one lab file, or one of those built in: " + examples)
		}
		if *show {
			data, err := topology.Example(args[0])
			cmd.Print(string(data))
			return err
		}
		file, problems := topology.Load(args[0])
		if err := reportProblems(cmd, problems); err != nil {
			return err
		}
		return runLab(cmd, file, &reports, *stay)
	}
	return cmd
}

func runLab(cmd *cobra.Command, file *topology.File, reports *reportFlags, stay bool) (err error) {
	out, err := reports.narration(cmd)
	if err != nil {
		return err
	}
	lab, err := file.Start()
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(lab.Stop(), err) }()
	var p text.Page
	flush := func() { _ = p.Flush(out) } // The exit status tells the result all the same.
	file.Introduce(&p)
	flush()
	result := lab.Run(cmd.Context(), func(number int, o *topology.Outcome) {
		o.Draw(&p, number)
		flush()
	})
	result.Conclude(&p)
	flush()
	if err := writeReports(cmd, reports, result, map[string]func() ([]byte, error){"junit": result.JUnit, "mermaid": result.Mermaid}); err != nil {
		return err
	}
	if stay {
		lab.Invite(&p)
		flush()
		<-cmd.Context().Done()
	}
	if !result.Passed {
		return exitFailed
	}
	return nil
}
