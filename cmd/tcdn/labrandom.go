package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

// runRandom prints nothing but comments and the files of the topologies that fail, so that its output is a lab file too.
func (f *labFlags) runRandom(cmd *cobra.Command, args []string) error {
	if !cmd.Flags().Changed("seed") {
		f.seed = rand.Uint64N(1e9)
	}
	switch forOne := f.print || f.stay || f.captured.path != "" || *f.reports.paths["html"] != ""; {
	case len(args) > 0:
		return errors.New("--random makes its own topologies, so it takes no file")
	case f.random < 1:
		return errors.New("--random takes the number of topologies to run, which is at least 1")
	case forOne && f.random > 1:
		return errors.New("--print, --stay, --capture and --html are for one topology; choose it with --random 1 --seed NUMBER")
	case forOne:
		return f.runText(cmd, nameOfSeed(f.seed), topology.Random(f.seed))
	}
	out, err := f.reports.narration(cmd)
	if err != nil {
		return err
	}
	var p text.Page
	all, ran, failed := &topology.Result{Lab: "random"}, 0, 0
	for ; ran < f.random; ran++ {
		seed := f.seed + uint64(ran)
		data := topology.Random(seed)
		file, result, err := runQuietly(cmd.Context(), nameOfSeed(seed), data)
		if cmd.Context().Err() != nil {
			break
		} else if err != nil {
			return fmt.Errorf("seed %d: %w", seed, err)
		}
		file.Annotate(&p, result)
		if !result.Passed {
			p.Lines = append(p.Lines, "---", string(data))
			failed++
		}
		if f.reports.wanted() {
			all.Include(result)
		}
		_ = p.Flush(out) // The exit status tells the result all the same.
	}
	all.Passed = failed == 0 && ran == f.random
	switch {
	case all.Passed:
		p.Addf("# PASS: every invariant held in %d of %[1]d topologies, from seed %d.", ran, f.seed)
	case failed == 0:
		p.Addf("# FAIL: the lab was interrupted after %d of %d topologies.", ran, f.random)
	default:
		p.Addf("# FAIL: an invariant did not hold in %d of %d topologies. Save the file of one, and run it with tcdn lab FILE.", failed, ran)
	}
	if err := cmp.Or(p.Flush(out), writeReports(cmd, &f.reports, all, reportsOf(all))); err != nil || all.Passed {
		return err
	}
	return exitFailed
}

func nameOfSeed(seed uint64) string { return fmt.Sprint("seed-", seed) }

func runQuietly(ctx context.Context, name string, data []byte) (*topology.File, *topology.Result, error) {
	file, problems := topology.Parse(name, data, os.LookupEnv)
	if file == nil {
		return nil, nil, fmt.Errorf("%v", problems)
	}
	lab, err := file.Start(topology.Options{})
	if err != nil {
		return nil, nil, err
	}
	result := lab.Run(ctx, func(int, *topology.Outcome) {})
	return file, result, lab.Stop()
}
