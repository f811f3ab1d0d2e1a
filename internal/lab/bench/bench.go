// Package bench measures tcdn against baselines that run in the same way, on
// the same machine, in the same run. Every result is a ratio or a count.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/store"
)

// Options say what to measure, and for how long.
type Options struct {
	// Command starts a process that calls Serve.
	Command []string
	// Dir is where the stores go. Its disk decides what a commit costs.
	Dir  string
	Only []string
	// Each rate is the median of Rounds, each of Duration.
	Duration time.Duration
	Rounds   int
	// Backlog is the number of open triggers in the backlog measure.
	Backlog int
	// Small divides the fixed numbers of tenants, open legs and URLs by twenty, for a quick try.
	Small bool
	// LogSize is that of the file in the logs measure.
	LogSize int64
	// Profiles is a folder for the CPU and allocation profiles of each server, if it is set.
	Profiles string
	// Postgres is the URL of a database in which the replicas measure makes and drops schemas.
	Postgres string
	// Varnishd is the program for the varnish measure. If it is empty, the usual places are searched.
	Varnishd string
}

// clients is the number of callers in every measure of a rate.
const clients = 64

type measure struct {
	name string
	run  func(*run) error
}

var measures = []measure{
	{"accept", (*run).accept}, {"complete", (*run).complete}, {"latency", (*run).latency}, {"isolation", (*run).isolation},
	{"backlog", (*run).backlog}, {"polling", (*run).polling}, {"size", (*run).size}, {"flood", (*run).flood},
	{"tenants", (*run).tenants}, {"growth", (*run).growth}, {"mesh", (*run).mesh}, {"clients", (*run).vendorsClients},
	{"varnish", (*run).varnish}, {"nginx", (*run).nginx}, {"redirect", (*run).redirect}, {"logs", (*run).logs}, {"replicas", (*run).replicas},
}

// Names lists the measures.
func Names() (names []string) {
	for _, m := range measures {
		names = append(names, m.name)
	}
	return names
}

// run is one measure under way.
type run struct {
	Options
	ctx  context.Context
	name string
	out  io.Writer
	// cleanups run, last first, when the measure ends.
	cleanups []func()
	started  int
}

// Run prints a line for each target. Missing one is no error.
func Run(ctx context.Context, out io.Writer, o Options) error {
	for _, name := range o.Only {
		if !slices.Contains(Names(), name) {
			return fmt.Errorf("there is no measure %q; the measures are %s", name, strings.Join(Names(), ", "))
		}
	}
	if o.Duration <= 0 || o.Rounds < 1 || o.Backlog < 1 || o.LogSize < 10 {
		return errors.New("--duration, --rounds, --backlog and --log-size must be above zero")
	}
	if o.Postgres != "" || slices.Contains(o.Only, "replicas") {
		if err := store.CheckPostgresURL(o.Postgres); err != nil {
			return fmt.Errorf("the replicas measure needs --postgres: %w", err)
		}
	}
	if o.Profiles != "" {
		if err := os.MkdirAll(o.Profiles, 0o750); err != nil {
			return fmt.Errorf("--profiles: %w", err)
		}
	}
	_, _ = fmt.Fprintf(out, "%s %s/%s, %d CPUs; %d clients; medians of %d rounds of %s\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), clients, o.Rounds, o.Duration)
	for _, m := range measures {
		if len(o.Only) == 0 || slices.Contains(o.Only, m.name) {
			if err := (&run{Options: o, ctx: ctx, name: m.name, out: out}).do(m); err != nil {
				return fmt.Errorf("%s: %w", m.name, err)
			}
		}
	}
	return nil
}

func (r *run) do(m measure) (err error) {
	if r.Dir, err = os.MkdirTemp(r.Dir, "tcdn-bench-"); err != nil {
		return err
	}
	defer func() {
		r.stopAll()
		err = errors.Join(err, os.RemoveAll(r.Dir))
	}()
	return m.run(r)
}

func (r *run) stopAll() {
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	r.cleanups = nil
}

// keepThroughRounds keeps what has been started so far from being stopped with each trial, until release is called.
func (r *run) keepThroughRounds() (release func()) {
	kept := r.cleanups
	r.cleanups = nil
	return func() { r.cleanups = append(kept, r.cleanups...) }
}

func (r *run) report(met bool, result, target string) {
	verdict := "met"
	if !met {
		verdict = "MISSED"
	}
	_, _ = fmt.Fprintf(r.out, "%-9s  %-6s  %s; target: %s\n", r.name, verdict, result, target)
}

// note prints a line that has no target.
func (r *run) note(text string) { _, _ = fmt.Fprintf(r.out, "%-9s  %-6s  %s\n", r.name, "", text) }

// reportRatio reports a rate against that of its baseline.
func (r *run) reportRatio(what string, rate float64, baseline string, baseRate, least float64) {
	r.report(rate >= least*baseRate, fmt.Sprintf("%s %.0f/s, %s %.0f/s: %.2f x", what, rate, baseline, baseRate, rate/baseRate),
		fmt.Sprintf("at least %.2f x", least))
}

// medians runs the trials in turn, round after round, so that a slow spell of
// the machine falls on all of them. Each starts with servers of its own.
func (r *run) medians(trials ...func() (float64, error)) ([]float64, error) {
	results := make([][]float64, len(trials))
	for range r.Rounds {
		for i, trial := range trials {
			result, err := trial()
			r.stopAll()
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], result)
		}
	}
	medians := make([]float64, len(trials))
	for i := range results {
		medians[i] = quantile(results[i], 0.5)
	}
	return medians, nil
}

// quantile sorts values in place. There must be at least one.
func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	return values[min(int(q*float64(len(values))), len(values)-1)]
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
