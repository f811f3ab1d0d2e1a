package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/tcdn/tcdn/store/internal/engine"

	bolt "go.etcd.io/bbolt"

	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	// lockWait lets a process that is just stopping release the file.
	lockWait = time.Second
	// walkLimit is the largest file whose every page is read at start. Damage
	// in a larger one is reported when it is met.
	walkLimit = 256 << 20
	// mapSize is address space, not memory: 32 GiB, or 256 MiB on 32 bits. To grow
	// the map, the writer must wait for every reader, a backup too.
	mapSize = 256 << 20 << (7 * (strconv.IntSize / 64))
)

// Open opens the file at path, creates it if there is none, and migrates it if it is older.
func Open(path string, noSync bool, absences *engine.Absences) (*File, error) {
	db, err := open(path, noSync, migrations[:])
	if err != nil {
		return nil, explain(path, err)
	}
	f := &File{db: db, absences: absences, meters: map[string][]byte{}}
	err = db.View(func(tx *bolt.Tx) error {
		absences.Restore(metaOf(tx).Get([]byte(absencesKey)), time.Now().UnixMicro(), 0)
		return nil
	})
	db.MaxBatchDelay = nonceWait
	return f, err
}

func open(path string, noSync bool, steps []migration) (db *bolt.DB, err error) {
	fresh, err := inspect(path, walkLimit, len(steps))
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	err = guarded(func() error {
		options := bolt.Options{NoSync: noSync, FreelistType: bolt.FreelistMapType}
		if runtime.GOOS != "windows" { // There, the file would grow with the map.
			options.InitialMmapSize = mapSize
		}
		if db, err = lock(path, options); errors.Is(err, syscall.ENOMEM) {
			options.InitialMmapSize = 0
			db, err = lock(path, options)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err = guarded(func() error { return migrate(db, steps) }); err == nil && fresh && !noSync {
		err = syncDir(path)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// lock opens the file that is at path once it has the lock. While it waited,
// Compact or Restore may have put another there, and the old one has no name.
func lock(path string, o bolt.Options) (*bolt.DB, error) {
	var opened fs.FileInfo
	o.Timeout = lockWait
	o.OpenFile = func(name string, flag int, perm fs.FileMode) (*os.File, error) {
		f, err := os.OpenFile(name, flag, perm)
		if err == nil && opened == nil {
			opened, _ = f.Stat()
		}
		return f, err
	}
	db, err := bolt.Open(path, 0o600, &o)
	if err != nil {
		return nil, err
	}
	if current, err := os.Stat(path); err != nil || !os.SameFile(opened, current) {
		return nil, errors.Join(bolterrors.ErrTimeout, db.Close())
	}
	return db, nil
}

// syncDir makes a new file's name as durable as its contents.
func syncDir(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	_ = dir.Sync() // Some systems cannot sync a folder.
	return dir.Close()
}

// inspect looks at the file without the right to write it.
func inspect(path string, walkUpTo int64, latest int) (fresh bool, err error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0:
		return true, nil
	case err != nil:
		return false, err
	case info.IsDir():
		return false, errors.New("it is a folder; name a file in it")
	}
	err = guarded(func() error {
		db, err := bolt.Open(path, 0, &bolt.Options{Timeout: lockWait, ReadOnly: true})
		if err != nil {
			if _, system := errors.AsType[*fs.PathError](err); system || errors.Is(err, bolterrors.ErrTimeout) {
				return err
			}
			return fmt.Errorf("%w, or is not a tcdn store: %w", engine.ErrCorrupt, err)
		}
		defer func() { _ = db.Close() }()
		return db.View(func(tx *bolt.Tx) error {
			if tx.Size() > info.Size() {
				return fmt.Errorf("%w: it is cut short, to %d of %d bytes", engine.ErrCorrupt, info.Size(), tx.Size())
			}
			first, _ := tx.Cursor().First()
			fresh = first == nil
			if fresh {
				return nil
			}
			return verify(tx, walkUpTo, latest)
		})
	})
	return fresh, err
}

func verify(tx *bolt.Tx, walkUpTo int64, latest int) error {
	format := formatOf(tx)
	switch {
	case format < 1:
		return errors.New("it is a bbolt file, but not a tcdn store")
	case format > latest:
		return fmt.Errorf("it has format %d, and this tcdn reads up to format %d; run the newer tcdn that wrote it", format, latest)
	}
	for _, name := range bucketsOf(format) {
		if tx.Bucket([]byte(name)) == nil {
			return fmt.Errorf("%w: it has no %q bucket", engine.ErrCorrupt, name)
		}
	}
	if tx.Size() > walkUpTo {
		return nil
	}
	return tx.ForEach(func(_ []byte, b *bolt.Bucket) error { return b.ForEach(func(_, _ []byte) error { return nil }) })
}

func explain(path string, err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("store %s %w", path, engine.ErrLocked)
	case errors.Is(err, engine.ErrCorrupt):
		return fmt.Errorf("store %s: %w. It was left untouched; restore a backup, or move it aside to start empty", path, err)
	}
	return fmt.Errorf("store %s: %w", path, err)
}
