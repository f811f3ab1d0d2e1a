package yamlfile

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"
)

// Source is a file with all that it names, each as it was when it was first read. So it can be decoded
// again with other attachments, whatever has become of the files since. It is not safe for concurrent use.
type Source struct {
	path string
	env  Env
	// files has those that keys name, and docs the YAML ones.
	files map[string][]byte
	docs  map[string]document
	// included and patterns are what Include has found.
	included []string
	patterns []Pattern
	// seen has each file that has been looked at, with nil for one that was missing, and globs what each has matched.
	seen  map[string]os.FileInfo
	globs map[string][]string
	// keys is how many it had when it was last decoded, and sizes how many entries each list had.
	keys  int
	sizes map[string]int
}

// NewSource reads nothing yet.
func NewSource(path string, env Env) *Source {
	return &Source{path: path, env: env, files: map[string][]byte{}, docs: map[string]document{}, seen: map[string]os.FileInfo{}, globs: map[string][]string{}, sizes: map[string]int{}}
}

// Holding gives the source the bytes of its first file, which is then not read from disk.
func (s *Source) Holding(data []byte) *Source {
	s.files[s.path] = data
	return s
}

// ReadFile is os.ReadFile the first time, and gives the same bytes from then on. They must not be changed.
func (s *Source) ReadFile(path string) (data []byte, err error) {
	data, known := s.files[path]
	if !known {
		s.look(path) // A change after this is seen as one, whichever bytes are read.
		if data, err = os.ReadFile(path); err == nil {
			s.files[path] = data
		}
	}
	return data, err
}

func (s *Source) look(path string) { s.seen[path], _ = os.Stat(path) }

// parse keeps a file's nodes in the place of its bytes.
func (s *Source) parse(path string) (document, *Problem) {
	if doc, known := s.docs[path]; known {
		return doc, nil
	}
	data, err := s.ReadFile(path)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return document{}, &Problem{File: path, Message: "cannot be read: " + err.Error()}
	}
	doc, problem := parseYAML(data)
	if problem != nil {
		problem.File = path
		return doc, problem
	}
	s.docs[path] = doc
	delete(s.files, path)
	return doc, nil
}

// Modified returns when the newest of its files was written.
func (s *Source) Modified() (newest time.Time) {
	for _, info := range s.seen {
		if info != nil && info.ModTime().After(newest) {
			newest = info.ModTime()
		}
	}
	return newest
}

// Changed reports whether any of its files has changed, come or gone since it was read or since the last call.
func (s *Source) Changed() (changed bool) {
	for glob, was := range s.globs {
		s.globs[glob], _ = s.glob(glob) // One that is no pattern matches nothing.
		changed = changed || !slices.Equal(was, s.globs[glob])
	}
	for path, was := range s.seen {
		s.look(path)
		if is := s.seen[path]; was == nil || is == nil {
			changed = changed || was != is
		} else {
			changed = changed || !os.SameFile(was, is) || was.Size() != is.Size() || !was.ModTime().Equal(is.ModTime())
		}
	}
	return changed
}
