package main

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

func labCommand() *cobra.Command {
	var reports reportFlags
	var captured captureFlag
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
	stay := cmd.Flags().Bool("stay", false, "keep the nodes running afterwards, and show their URLs and each trigger that passes; the file then needs no triggers")
	show := cmd.Flags().Bool("print", false, "print the built-in lab's file, to start your own from")
	reports.add(cmd, map[string]string{"junit": "JUnit XML", "mermaid": "the flow as a Mermaid diagram", "sequence": "the messages as a Mermaid sequence diagram"})
	captured.add(cmd)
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
		if len(file.Triggers) == 0 && !*stay {
			return errors.New(args[0] + " has no triggers; add some, or give --stay and send your own")
		}
		return runLab(cmd, file, &reports, captured, *stay)
	}
	return cmd
}

func runLab(cmd *cobra.Command, file *topology.File, reports *reportFlags, captured captureFlag, stay bool) (err error) {
	out, err := reports.narration(cmd)
	if err != nil {
		return err
	}
	log, err := captured.begin()
	if err != nil {
		return err
	}
	lab, err := file.Start(topology.Options{Capture: log, Stay: stay})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(lab.Stop(), captured.end(log), err) }()
	var p text.Page
	flush := func() { _ = p.Flush(out) } // The exit status tells the result all the same.
	file.Introduce(&p)
	flush()
	result := lab.Run(cmd.Context(), func(number int, o *topology.Outcome) {
		o.Draw(&p, number, log != nil || *reports.paths["sequence"] != "")
		flush()
	})
	if len(file.Triggers) > 0 {
		result.Conclude(&p)
		flush()
	}
	if err := writeReports(cmd, reports, result, map[string]func() ([]byte, error){"junit": result.JUnit, "mermaid": result.Mermaid, "sequence": result.MermaidSequence}); err != nil {
		return err
	}
	if stay {
		lab.Watch(func(s topology.Step) {
			var line text.Page
			line.Addf("%s  %s", time.Now().Format("15:04:05.000"), s)
			_ = line.Flush(out) // The lab goes on without its reader.
		})
		lab.Invite(&p)
		flush()
		<-cmd.Context().Done()
	}
	if !result.Passed {
		return exitFailed
	}
	return nil
}
