package main

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

// labFlags are those of tcdn lab.
type labFlags struct {
	reports     reportFlags
	captured    captureFlag
	stay, print bool
	random      int
	seed        uint64
}

func labCommand() *cobra.Command {
	var f labFlags
	cmd := &cobra.Command{
		Use:   "lab FILE|NAME|CONFIG...",
		Short: "Start a whole topology on loopback, send triggers and check the outcome",
		Long: "Start the tcdn nodes and caches of a lab file on loopback, send its triggers, draw their\n" +
			"flow and check its expectations. These labs are built in: " + strings.Join(topology.Examples(), ", ") + ".\n\n" +
			"Given the config files of real nodes, it runs their topology with mocks for all that is outside them,\n" +
			"and uses none of their addresses, stores or credentials.\n\n" +
			"Exit status: 0 every expectation held, 1 the lab could not run, 2 an expectation did not hold.",
		Example: "  tcdn lab diamond --html diamond.html\n  tcdn lab chain --print > mine.yaml\n  tcdn lab mine.yaml --junit results.xml --mermaid flow.mmd\n" +
			"  tcdn lab hub.yaml east.yaml west.yaml\n  tcdn lab --random 20 --seed 1",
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
	cmd.Flags().BoolVar(&f.stay, "stay", false, "keep the nodes running afterwards, and show their URLs and each trigger that passes; the file then needs no triggers")
	cmd.Flags().BoolVar(&f.print, "print", false, "print the file of a built-in lab, of configs or of a seed, to start your own from")
	cmd.Flags().IntVar(&f.random, "random", 0, "run `N` random topologies with loops and faults, and print the lab file of each that fails")
	cmd.Flags().Uint64Var(&f.seed, "seed", 0, "the `NUMBER` of the first random topology; by default, any")
	f.reports.add(cmd, map[string]string{
		"junit": "JUnit XML", "mermaid": "the flow as a Mermaid diagram", "sequence": "the messages as a Mermaid sequence diagram",
		"html": "one page with the graph, the sequence and each exchange",
	})
	f.captured.add(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case cmd.Flags().Changed("random"):
			return f.runRandom(cmd, args)
		case cmd.Flags().Changed("seed"):
			return errors.New("--seed is for --random")
		case len(args) == 0:
			return errors.New("name a lab file, the config files of some nodes, or a built-in lab: " + strings.Join(topology.Examples(), ", "))
		case len(args) > 1 || topology.IsConfig(args[0]):
			return f.runConfigs(cmd, args)
		case f.print:
			data, err := topology.Example(args[0])
			cmd.Print(string(data))
			return err
		}
		file, problems := topology.Load(args[0])
		if err := reportProblems(cmd, problems); err != nil {
			return err
		}
		if len(file.Triggers) == 0 && !f.stay {
			return errors.New(args[0] + " has no triggers; add some, or give --stay and send your own")
		}
		return f.run(cmd, file)
	}
	return cmd
}

// runConfigs stops at a link that is miswired, since the lab has addresses and tokens of its own, and would hide that.
func (f *labFlags) runConfigs(cmd *cobra.Command, paths []string) error {
	if i := slices.IndexFunc(paths, topology.IsLab); i >= 0 {
		return errors.New(paths[i] + " is a lab, and only one lab runs at a time; several files must be the configs of nodes")
	}
	network, err := loadNetwork(cmd, paths)
	if err != nil {
		return err
	}
	foretold := reportProblems(cmd, network.Problems)
	if network.Miswired {
		return errors.New("the lab runs these configs only once their links agree")
	}
	err = f.runText(cmd, "configs", topology.FromConfigs(network))
	if err == nil && network.Doubtful && !f.print {
		cmd.PrintErrln("a mock has stood for a downstream that has the PID of one of the nodes, so this was not their topology; see the warning above")
		return exitFailed
	}
	if err == nil && foretold != nil && !f.print {
		cmd.PrintErrln("This run did not meet the errors that the configs have; they are listed before it.")
		return exitFailed
	}
	return err
}

// runText takes a lab file that tcdn has written.
func (f *labFlags) runText(cmd *cobra.Command, name string, data []byte) error {
	if f.print {
		_, err := cmd.OutOrStdout().Write(data)
		return err
	}
	file, problems := topology.Parse(name, data, os.LookupEnv)
	if reportProblems(cmd, problems) != nil {
		return errors.New("those lines are of the lab file that --print shows")
	}
	if len(file.Triggers) == 0 && !f.stay {
		return errors.New("no upstream has content that a downstream serves, so there is nothing to send")
	}
	return f.run(cmd, file)
}

// reportsOf returns the forms that need only the results.
func reportsOf(r *topology.Result) map[string]func() ([]byte, error) {
	return map[string]func() ([]byte, error){"junit": r.JUnit, "mermaid": r.Mermaid, "sequence": r.MermaidSequence}
}

func (f *labFlags) run(cmd *cobra.Command, file *topology.File) (err error) {
	out, err := f.reports.narration(cmd)
	if err != nil {
		return err
	}
	saved, err := f.captured.begin()
	if err != nil {
		return err
	}
	log := saved
	if log == nil && *f.reports.paths["html"] != "" {
		log = &capture.Log{}
	}
	lab, err := file.Start(topology.Options{Capture: log, Stay: f.stay})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(lab.Stop(), f.captured.end(saved), err) }()
	var p text.Page
	flush := func() { _ = p.Flush(out) } // The exit status tells the result all the same.
	file.Introduce(&p)
	flush()
	result := lab.Run(cmd.Context(), func(number int, o *topology.Outcome) {
		o.Draw(&p, number, saved != nil || *f.reports.paths["sequence"] != "")
		flush()
	})
	if len(file.Triggers) > 0 {
		result.Conclude(&p)
		flush()
	}
	forms := reportsOf(result)
	forms["html"] = func() ([]byte, error) { return lab.HTML(result), nil }
	if err := writeReports(cmd, &f.reports, result, forms); err != nil {
		return err
	}
	if f.stay {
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
