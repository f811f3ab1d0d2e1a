//go:build unix

package pgtest

import (
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing/fstest"
)

// fresh is a data folder as initdb leaves it. To write a copy takes a tenth of the time that initdb does.
var fresh struct {
	sync.Mutex
	files fstest.MapFS
}

// initialize makes the data folder.
func (s *Server) initialize() {
	s.t.Helper()
	fresh.Lock()
	defer fresh.Unlock()
	data := filepath.Join(s.dir, "data")
	if fresh.files == nil {
		s.run("initdb", "--no-sync", "--no-locale", "--encoding=UTF8", "--auth=trust", "--username=tcdn", "--wal-segsize=1")
		fresh.files = s.remember(os.DirFS(data))
		return
	}
	s.must(os.Mkdir(data, 0o700))
	s.must(os.CopyFS(data, fresh.files))
	s.must(filepath.WalkDir(data, func(path string, _ fs.DirEntry, err error) error {
		s.give(path)
		return err
	}))
}

func (s *Server) remember(folder fs.FS) fstest.MapFS {
	files := fstest.MapFS{}
	s.must(fs.WalkDir(folder, ".", func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		files[path] = (&fstest.MapFile{Mode: d.Type()})
		if !d.IsDir() {
			files[path].Data, err = fs.ReadFile(folder, path)
		}
		return err
	}))
	return files
}

// give hands a file to the user who runs the server.
func (s *Server) give(path string) {
	if os.Geteuid() == 0 {
		s.must(os.Chown(path, nobody, nobody))
	}
}
