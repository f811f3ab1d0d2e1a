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
	database, unmeasured := findPostmaster(r.ctx, r.Postgres)
	costs := map[int]*stormCosts{0: {}, 1: {database: database}, 3: {database: database}}
	storm := func(replicas int) func() (float64, error) {
		return r.through(func(urls []string) (*server, error) { return r.cluster(replicas, "", urls...) },
			func(s *server) (float64, error) { return costs[replicas].storm(r, s) })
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
	if unmeasured != nil {
		r.note("the database's CPU time is not measured: " + unmeasured.Error())
	} else {
		r.reportCosts(costs[1], costs[3])
	}
	return nil
}

// stormCosts has, for each round, the microseconds of CPU time that a trigger has taken in the database and in tcdn.
type stormCosts struct {
	// database is zero if nothing is to be measured.
	database           postmaster
	inDatabase, inTcdn []float64
}

// storm is stormRate, and notes its costs.
func (c *stormCosts) storm(r *run, s *server) (rate float64, _ error) {
	if c.database == 0 {
		return r.stormRate(s)
	}
	before, err := c.database.cpu()
	if err == nil {
		rate, err = r.stormRate(s)
	}
	if err != nil {
		return 0, err
	}
	after, err := c.database.cpu()
	c.inDatabase = append(c.inDatabase, float64((after-before).Microseconds())/float64(s.triggers))
	c.inTcdn = append(c.inTcdn, s.cpuPerTrigger())
	return rate, err
}

func (r *run) reportCosts(one, three *stormCosts) {
	const mostOfReplica, mostOfOne = 0.5, 1.15
	alone, replica, shared := quantile(one.inDatabase, 0.5), quantile(one.inTcdn, 0.5), quantile(three.inDatabase, 0.5)
	r.report(alone <= mostOfReplica*replica, fmt.Sprintf("a trigger in a storm takes %.0f µs of CPU in the database, and %.0f µs in 1 replica: %.2f x", alone, replica, alone/replica),
		fmt.Sprintf("at most %.2f x", mostOfReplica))
	r.report(shared <= mostOfOne*alone, fmt.Sprintf("with 3 replicas it takes %.0f µs in them, and %.0f µs in the database: %.2f x that with 1", quantile(three.inTcdn, 0.5), shared, shared/alone),
		fmt.Sprintf("at most %.2f x", mostOfOne))
}
