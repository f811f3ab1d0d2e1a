package bench

import (
	"context"
	"io"
	"net/http"
	"runtime"
	"sync/atomic"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/labstack/echo/v4"
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade"
)

// write is a body to put under an ID. done is nil if nobody waits for it.
type write struct {
	id   uuid.UUID
	body []byte
	done chan error
}

// grouped starts a goroutine that commits together whatever is waiting. Like tcdn's
// store, it lets the goroutines that are ready go first, so that its groups are as large.
func grouped(commit func([]write) error) chan<- write {
	writes := make(chan write, 1024)
	go func() { // It ends with the process.
		for first := range writes {
			group := []write{first}
			for yields, before := 0, 0; yields < 8 && len(group) > before && len(group) < 16; yields++ {
				before = len(group)
				runtime.Gosched()
				for len(writes) > 0 {
					group = append(group, <-writes)
				}
			}
			err := commit(group)
			for _, w := range group {
				if w.done != nil {
					w.done <- err
				}
			}
		}
	}()
	return writes
}

func stored(writes chan<- write, id uuid.UUID, body []byte) error {
	w := write{id, body, make(chan error, 1)}
	writes <- w
	return <-w.done
}

// bare is the least that a durable server can do: it puts each body, unread,
// under a new ID, in a commit shared with whatever else is waiting.
func bare(commit func([]write) error) http.Handler {
	writes := grouped(commit)
	return accepting(func(id uuid.UUID, body []byte) ([]byte, error) { return nil, stored(writes, id, body) })
}

// toFile returns a commit to one bucket of a file, with the options that tcdn's store has.
func toFile(path string) (func([]write) error, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{FreelistType: bolt.FreelistMapType, InitialMmapSize: 1 << 30, NoStatistics: true})
	return func(group []write) error {
		return db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte("bodies"))
			for i := 0; err == nil && i < len(group); i++ {
				b.FillPercent = 0.9
				err = b.Put(group[i].id[:], group[i].body)
			}
			return err
		})
	}, err
}

// relay is the least that a durable transit can do. It commits each body, answers, posts it to
// every downstream, and commits the outcome in its place. It counts each such commit in finished.
func relay(commit func([]write) error, downstreams []string, finished *atomic.Int64) http.Handler {
	writes := grouped(func(group []write) error {
		err := commit(group)
		for _, w := range group {
			if err == nil && w.done == nil {
				finished.Add(1)
			}
		}
		return err
	})
	type job struct {
		write
		left *atomic.Int64
	}
	c, queues := newCaller(loud), make([]chan job, len(downstreams))
	for i, url := range downstreams {
		queues[i] = make(chan job, 1<<18)
		for range cascade.DefaultConcurrency {
			go func() { // It ends with the process.
				for j := range queues[i] {
					if c.post(url, j.body, true) == nil && j.left.Add(-1) == 0 {
						writes <- write{id: j.id, body: append(j.body, completeStatus...)}
					}
				}
			}()
		}
	}
	return accepting(func(id uuid.UUID, body []byte) ([]byte, error) {
		j := job{write{id: id, body: body}, new(atomic.Int64)}
		j.left.Store(int64(len(queues)))
		err := stored(writes, id, body)
		for i := 0; err == nil && i < len(queues); i++ {
			queues[i] <- j
		}
		return nil, err
	})
}

// bareInserts makes one statement of each group.
func bareInserts(url string) (http.Handler, error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err == nil {
		_, err = conn.Exec(ctx, `SET synchronous_commit = on; CREATE TABLE bodies (id uuid PRIMARY KEY, body bytea NOT NULL)`)
	}
	if err != nil {
		return nil, err
	}
	return bare(func(group []write) error {
		var ids pgtype.FlatArray[pgtype.UUID]
		var bodies pgtype.FlatArray[[]byte]
		for _, w := range group {
			ids, bodies = append(ids, pgtype.UUID{Bytes: w.id, Valid: true}), append(bodies, w.body)
		}
		_, err := conn.Exec(ctx, `INSERT INTO bodies SELECT * FROM unnest($1::uuid[], $2::bytea[])`, ids, bodies)
		return err
	}), nil
}

// statelessProxy sends each body, unread, to every downstream at once, and
// answers when they all have.
func statelessProxy(downstreams []string) http.Handler {
	c := newCaller(loud)
	return accepting(func(_ uuid.UUID, body []byte) ([]byte, error) {
		var sends errgroup.Group
		for _, url := range downstreams {
			sends.Go(func() error { return c.post(url, body, true) })
		}
		return []byte(completeStatus), sends.Wait()
	})
}

func accepting(handle func(id uuid.UUID, body []byte) (answer []byte, err error)) http.Handler {
	e := echo.New()
	e.POST("/v2/triggers", func(c echo.Context) error {
		body, err := io.ReadAll(c.Request().Body)
		if err != nil {
			return err
		}
		id := uuid.Must(uuid.NewV7())
		answer, err := handle(id, body)
		if err != nil {
			return err
		}
		c.Response().Header().Set(echo.HeaderLocation, "/v2/triggers/"+id.String())
		return c.Blob(http.StatusCreated, mediaType, answer)
	})
	return e
}

// broadcaster sends each PURGE to every cache at once, and answers when they all have.
func broadcaster(caches []string) http.Handler {
	c := newCaller(loud)
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var sends errgroup.Group
		for _, origin := range caches {
			sends.Go(func() error { return c.purge(origin, req.URL.Path) })
		}
		if err := sends.Wait(); err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
		}
	})
}
