package logging

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// Spool is the folder that has the logs. Every step in it is one rename, so it needs no
// other record of what has been done, and replicas can share it. Format 1 is:
//
//	format                              "1"
//	from/DOWNSTREAM/work/               a file being pulled and split
//	from/DOWNSTREAM/staged/KEY/         one that has been split, and whose parts are being published
//	from/DOWNSTREAM/taken/KEY           an empty mark for each file and archive that is done
//	feeds/UPSTREAM/PAGE/N~UUID.log.gz   what is published; a page but the last never changes
//	aside/DOWNSTREAM/KEY.*              corrupt files and their reasons, and records that are nobody's
type Spool struct {
	Dir string
	// Keep is how long a file is published, or lies aside.
	Keep time.Duration
}

const (
	spoolFormat = "1"
	fileSuffix  = ".log.gz"
	// A page has up to pageFiles, from up to one day, so that it can be removed whole.
	pageFiles = 100
	day       = 24 * time.Hour
	// markLifetime is how long a mark stays after its downstream has last listed what it is for.
	markLifetime = 90 * day
)

func (s Spool) path(parts ...string) string {
	return filepath.Join(append([]string{s.Dir}, parts...)...)
}

// Open makes the folder, or checks its format.
func (s Spool) Open() error {
	data, err := os.ReadFile(s.path("format"))
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(data) == 0 {
		return errors.Join(os.MkdirAll(s.Dir, 0o700), os.WriteFile(s.path("format"), []byte(spoolFormat+"\n"), 0o600))
	}
	if format := strings.TrimSpace(string(data)); err == nil && format != spoolFormat {
		return fmt.Errorf("%s has format %.20q, and this tcdn knows format %s; run the tcdn that wrote it", s.Dir, format, spoolFormat)
	}
	return err
}

// listDir returns the names in a folder, in order. A folder that does not exist has none.
func listDir(dir string) (all []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		all = append(all, e.Name())
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return all, err
}

func syncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

func touch(path string) error { return os.Chtimes(path, time.Now(), time.Now()) }

// move renames a file, and makes the folder that it needs. The change is on disk when it returns.
func (s Spool) move(from, to string) error {
	if err := errors.Join(os.MkdirAll(filepath.Dir(to), 0o700), touch(from)); err != nil {
		return err
	}
	err := os.Rename(from, to)
	for dir := filepath.Dir(to); err == nil && len(dir) >= len(filepath.Clean(s.Dir)) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		err = syncDir(dir)
	}
	return err
}

func olderThan(path string, age time.Duration) bool {
	info, err := os.Stat(path)
	return err == nil && time.Since(info.ModTime()) > age
}

// taken reports whether a downstream has a mark, and keeps that from being forgotten.
func (s Spool) taken(downstream, key string) bool {
	mark := s.path("from", downstream, "taken", key)
	if olderThan(mark, day) {
		_ = touch(mark) // The next poll tries again.
	}
	_, err := os.Stat(mark)
	return err == nil
}

func (s Spool) mark(downstream, key string) error {
	dir := s.path("from", downstream, "taken")
	return errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, key), nil, 0o600), touch(filepath.Join(dir, key)), syncDir(dir))
}

// publish finishes all that is staged, now or before a crash.
func (s Spool) publish(downstream string) error {
	keys, err := listDir(s.path("from", downstream, "staged"))
	if err != nil || keys == nil {
		return err
	}
	return s.withFeedsLocked(func() error {
		for _, key := range keys {
			if err := s.publishParts(downstream, key); err != nil {
				return err
			}
		}
		return nil
	})
}

// publishParts moves the parts of one staged file to their feeds. Its folder goes last, so that a crash leaves the rest to be done.
func (s Spool) publishParts(downstream, key string) error {
	dir := s.path("from", downstream, "staged", key)
	parts, err := listDir(dir)
	if err != nil {
		return err
	}
	for _, part := range parts {
		upstream, name, _ := strings.Cut(part, "~")
		to := s.path("aside", downstream, key+unownedName+fileSuffix)
		if upstream != unownedName {
			if to, err = s.next(upstream, name); err != nil {
				return err
			}
		}
		if err := s.move(filepath.Join(dir, part), to); err != nil {
			return err
		}
	}
	if err := s.mark(downstream, key); err != nil {
		return err
	}
	return os.Remove(dir)
}

// withFeedsLocked makes a change to the feeds while no other replica can.
func (s Spool) withFeedsLocked(change func() error) error {
	lock := flock.New(s.path("feeds.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	return errors.Join(change(), lock.Close())
}

func (s Spool) pagePath(upstream string, page int) string {
	return s.path("feeds", upstream, strconv.Itoa(page))
}

// pages returns the numbers of a feed's pages, in order. There is always a last, which may have no folder yet.
func (s Spool) pages(upstream string) (pages []int, err error) {
	all, err := listDir(s.path("feeds", upstream))
	for _, name := range all {
		if n, err := strconv.Atoi(name); err == nil {
			pages = append(pages, n)
		}
	}
	slices.Sort(pages)
	if pages == nil {
		pages = []int{1}
	}
	return pages, err
}

// next returns the path for the next file of a feed.
func (s Spool) next(upstream, name string) (string, error) {
	pages, err := s.pages(upstream)
	if err != nil {
		return "", err
	}
	page := pages[len(pages)-1]
	files, err := listDir(s.pagePath(upstream, page))
	if len(files) >= pageFiles || len(files) > 0 && olderThan(filepath.Join(s.pagePath(upstream, page), files[0]), day) {
		page, files = page+1, nil
	}
	return filepath.Join(s.pagePath(upstream, page), fmt.Sprintf("%03d~%s", len(files), name)), err
}

// Sweep removes what has been kept long enough.
func (s Spool) Sweep() error {
	return s.withFeedsLocked(func() error {
		upstreams, err := listDir(s.path("feeds"))
		for _, upstream := range upstreams {
			err = errors.Join(err, s.sweepFeed(upstream))
		}
		downstreams, listErr := listDir(s.path("aside"))
		for _, downstream := range downstreams {
			err = errors.Join(err, removeOlder(s.path("aside", downstream), s.Keep))
		}
		return errors.Join(err, listErr)
	})
}

func (s Spool) sweepFeed(upstream string) error {
	pages, err := s.pages(upstream)
	for i := 0; err == nil && i < len(pages); i++ {
		dir := s.pagePath(upstream, pages[i])
		var files []string
		files, err = listDir(dir)
		if err != nil || len(files) > 0 && !olderThan(filepath.Join(dir, files[len(files)-1]), s.Keep) {
			break
		}
		last := i == len(pages)-1
		if last && files == nil {
			break
		}
		if last { // An empty page takes its place, so that no number is used twice.
			err = os.Mkdir(s.pagePath(upstream, pages[i]+1), 0o700)
		}
		if err == nil {
			err = os.RemoveAll(dir)
		}
	}
	return err
}

func removeOlder(dir string, age time.Duration) error {
	all, err := listDir(dir)
	for _, name := range all {
		if path := filepath.Join(dir, name); olderThan(path, age) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
