package bolt

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Backup writes a snapshot.
func (f *File) Backup(w io.Writer) error { return writeCopy(f.db, w) }

func writeCopy(db *bolt.DB, w io.Writer) error {
	return guarded(func() error {
		return db.View(func(tx *bolt.Tx) error {
			_, err := tx.WriteTo(w)
			return err
		})
	})
}

// BackupFile is that of package store.
func BackupFile(path string, w io.Writer) error {
	db, err := openExisting(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	return errors.Join(writeCopy(db, w), db.Close())
}

func openExisting(path string, o bolt.Options) (db *bolt.DB, err error) {
	if err = inspectWhole(path); err == nil {
		db, err = lock(path, o)
	}
	if err != nil {
		return nil, explain(path, err)
	}
	return db, nil
}

// inspectWhole reads every page of a store that must exist.
func inspectWhole(path string) error {
	fresh, err := inspect(path, math.MaxInt64, Format)
	if fresh {
		return errors.New("there is none, or it is empty")
	}
	return err
}

// Save is that of package store.
func Save(path string, write func(io.Writer) error) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s exists already, and is not overwritten", path)
	}
	return install(path, func(temp *os.File) error { return write(temp) }, nil)
}

// install has fill make a store beside path, checks it, calls ready, and moves it there.
func install(path string, fill func(temp *os.File) error, ready func() error) error {
	temp, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.partial")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp.Name()) }() // It is gone if all went well.
	if err = fill(temp); err == nil {
		err = temp.Sync()
	}
	if err = errors.Join(err, temp.Close()); err != nil {
		return err
	}
	if err := inspectWhole(temp.Name()); err != nil {
		return fmt.Errorf("the copy is not a sound store: %w", err)
	}
	if ready != nil {
		if err := ready(); err != nil {
			return err
		}
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	return syncDir(path)
}

// Restore is that of package store.
func Restore(path, backup string) (kept string, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return "", err
	}
	var held *bolt.DB
	defer func() {
		if held != nil {
			err = errors.Join(err, held.Close())
		}
	}()
	err = install(path, func(temp *os.File) error { return BackupFile(backup, temp) }, func() error {
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		// The lock keeps a tcdn from starting on the old file. A damaged one has no user.
		err := guarded(func() (err error) {
			held, err = lock(path, bolt.Options{ReadOnly: true})
			return err
		})
		if errors.Is(err, bolterrors.ErrTimeout) {
			return explain(path, err)
		}
		kept = path + time.Now().UTC().Format(".before-20060102T150405.000Z")
		return os.Link(path, kept)
	})
	return kept, err
}

// Compact is that of package store.
func Compact(path string) (before, after int64, err error) {
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return 0, 0, err
	}
	source, err := openExisting(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	old, err := os.Stat(path)
	if err != nil {
		return 0, 0, err
	}
	err = install(path, func(temp *os.File) error {
		target, err := bolt.Open(temp.Name(), 0o600, &bolt.Options{NoSync: true})
		if err != nil {
			return err
		}
		const commitEvery = 64 << 20
		err = errors.Join(guarded(func() error { return bolt.Compact(target, source, commitEvery) }), target.View(func(tx *bolt.Tx) error {
			after = tx.Size()
			return nil
		}), target.Close())
		return errors.Join(err, temp.Truncate(after), temp.Chmod(old.Mode()))
	}, nil)
	return old.Size(), after, err
}
