package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"
)

// schema returns the URL of a new one, which is dropped with the trial's servers.
func (r *run) schema() (string, error) {
	name := "tcdn_bench_" + strings.ToLower(rand.Text())
	do := func(sql string) error {
		ctx := context.WithoutCancel(r.ctx)
		conn, err := pgx.Connect(ctx, r.Postgres)
		if err == nil {
			_, err = conn.Exec(ctx, fmt.Sprintf(sql, name))
			_ = conn.Close(ctx) // err says more.
		}
		return err
	}
	u, err := url.Parse(r.Postgres)
	if err != nil {
		return "", errors.New("--postgres must name one host")
	}
	if err := do("CREATE SCHEMA %s"); err != nil {
		return "", err
	}
	r.cleanups = append(r.cleanups, func() {
		if err := do("DROP SCHEMA %s CASCADE"); err != nil {
			fmt.Fprintf(os.Stderr, "the schema %s is left: %v\n", name, err)
		}
	})
	options := u.Query()
	options.Set("search_path", name)
	u.RawQuery = options.Encode()
	return u.String(), nil
}

// cluster starts so many replicas or, for zero, one tcdn on a file.
func (r *run) cluster(replicas int, options string, downstreams ...string) (*server, error) {
	if replicas == 0 {
		return r.tcdn(options, downstreams...)
	}
	database, err := r.schema()
	var last *server
	var all []*server
	for err == nil && len(all) < replicas {
		if last, err = r.tcdnWith(setup{store: fmt.Sprintf("postgres: %q", database), downstreams: downstreams, options: options}); err == nil {
			all = append(all, last)
			last.replicas = all
		}
	}
	return last, err
}

func (r *run) replicas() error {
	if r.Postgres == "" {
		r.note("not run, since it needs --postgres")
		return nil
	}
	accepts := func(replicas int) func() (float64, error) {
		return r.acceptRate(func() (*server, error) {
			dead, err := r.dead()
			if err != nil {
				return nil, err
			}
			return r.cluster(replicas, heldBack, dead)
		})
	}
	storm := func(replicas int) func() (float64, error) {
		return func() (float64, error) {
			urls, err := r.sinks(3, nil)
			if err != nil {
				return 0, err
			}
			s, err := r.cluster(replicas, "", urls...)
			if err != nil {
				return 0, err
			}
			return r.stormRate(s)
		}
	}
	inserts := r.acceptRate(func() (*server, error) {
		database, err := r.schema()
		if err != nil {
			return nil, err
		}
		return r.start("bare", order{Postgres: database})
	})
	rates, err := r.medians(inserts, accepts(0), accepts(1), accepts(3), storm(0), storm(1), storm(3))
	if err != nil {
		return err
	}
	r.reportRatio("accepts by 1 replica", rates[2], "bare batched inserts", rates[0], 0.5)
	for i, what := range []string{"accepts", "a storm"} {
		file, one, three := rates[3*i+1], rates[3*i+2], rates[3*i+3]
		r.note(fmt.Sprintf("%s: bbolt %.0f/s, 1 replica %.0f/s: %.2f x", what, file, one, one/file))
		r.reportRatio(what+", 3 replicas", three, "1 replica", one, 0.8)
	}
	return nil
}
