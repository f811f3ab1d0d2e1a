package bench

import (
	"context"
	"io"
	"net/http"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/labstack/echo/v4"
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"
)

type write struct {
	id   uuid.UUID
	body []byte
	done chan error
}

// bare is the least that a durable server can do: it puts each body, unread,
// under a new ID, in a commit shared with whatever else is waiting.
func bare(commit func([]write) error) http.Handler {
	writes := make(chan write, 1024)
	go func() { // It ends with the process.
		for first := range writes {
			group := []write{first}
			for len(writes) > 0 {
				group = append(group, <-writes)
			}
			err := commit(group)
			for _, w := range group {
				w.done <- err
			}
		}
	}()
	return accepting(func(id uuid.UUID, body []byte) ([]byte, error) {
		w := write{id, body, make(chan error, 1)}
		writes <- w
		return nil, <-w.done
	})
}

func bareStore(path string) (http.Handler, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{FreelistType: bolt.FreelistMapType, InitialMmapSize: 1 << 30})
	if err != nil {
		return nil, err
	}
	return bare(func(group []write) error {
		return db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte("bodies"))
			for i := 0; err == nil && i < len(group); i++ {
				err = b.Put(group[i].id[:], group[i].body)
			}
			return err
		})
	}), nil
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
