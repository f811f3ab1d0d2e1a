//go:build unix

// Package pgtest starts a real PostgreSQL for a test.
package pgtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Password is that of every URL, and must never be shown.
const Password = "hunter2-of-postgres"

// Server is one, with a folder of its own, as one test uses it.
type Server struct {
	t *testing.T
	*instance
}

// For returns the same server for a subtest, which is then the one that fails, skips or cleans up.
func (s *Server) For(t *testing.T) *Server { return &Server{t, s.instance} }

type instance struct {
	bin, dir string
	// Address is on loopback.
	Address string
	schemas int

	// asked is the last connection of Ask, kept since each costs the server a process.
	asking sync.Mutex
	asked  *pgx.Conn
}

// nobody runs it in place of root, which PostgreSQL refuses.
const nobody = 65534

// Start skips the test if PostgreSQL is not installed. If address is empty, any free one is taken.
func Start(t *testing.T, address string) *Server {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if found == nil {
		t.Skip("this needs PostgreSQL's initdb and pg_ctl, as in the Debian package postgresql")
	}
	s := &Server{t, &instance{bin: filepath.Dir(found[len(found)-1]), Address: address}}
	var err error
	s.dir, err = os.MkdirTemp("", "postgres") // t.TempDir is closed to other users.
	s.must(err)
	t.Cleanup(func() {
		s.hangUp()
		_ = s.command("pg_ctl", "stop", "--mode=immediate").Run() // It may be stopped.
		s.must(os.RemoveAll(s.dir))
	})
	s.give(s.dir)
	s.initialize()
	if address == "" {
		s.Address = s.freeAddress()
	}
	s.Up()
	return s
}

func (s *Server) freeAddress() string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.must(l.Close())
	return l.Addr().String()
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	return s.unprivileged(exec.Command(filepath.Join(s.bin, name), args...))
}

func (s *Server) unprivileged(cmd *exec.Cmd) *exec.Cmd {
	cmd.Dir, cmd.Env = s.dir, []string{"PGDATA=" + s.dir + "/data", "PATH=" + os.Getenv("PATH")}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func (s *Server) run(name string, args ...string) {
	s.t.Helper()
	if out, err := s.command(name, args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s%s", name, err, out, s.Log())
	}
}

// Log returns what the server has written.
func (s *Server) Log() string {
	log, _ := os.ReadFile(s.dir + "/log") // There may be none yet.
	return string(log)
}

// Up returns once the server answers. It does not sync, since no test cuts the power.
func (s *Server) Up() {
	s.t.Helper()
	host, port, _ := net.SplitHostPort(s.Address)
	s.run("pg_ctl", "start", "--wait", "--log="+s.dir+"/log", "-o", fmt.Sprintf("-F -c shared_buffers=32MB -h %s -p %s -k %s", host, port, s.dir))
}

// Crash stops it with no checkpoint, so that it must recover.
func (s *Server) Crash() {
	s.t.Helper()
	s.run("pg_ctl", "stop", "--wait", "--mode=immediate")
}

// URL returns that of a new, empty schema.
func (s *Server) URL() string {
	s.t.Helper()
	s.schemas++
	url := fmt.Sprintf("postgres://tcdn:%s@%s/postgres?sslmode=disable&search_path=s%d", Password, s.Address, s.schemas)
	s.Ask(url, fmt.Sprintf("CREATE SCHEMA s%d", s.schemas))
	return url
}

// Ask runs a statement, and returns the first column of its first row, if it has any.
func (s *Server) Ask(url, sql string) string {
	s.t.Helper()
	ctx := context.Background()
	s.asking.Lock()
	defer s.asking.Unlock()
	if s.asked == nil || s.asked.Config().ConnString() != url || s.asked.Ping(ctx) != nil {
		s.hangUp()
		conn, err := pgx.Connect(ctx, url)
		s.must(err)
		s.asked = conn
	}
	results, err := s.asked.PgConn().Exec(ctx, sql).ReadAll()
	s.must(err)
	if len(results[0].Rows) == 0 {
		return ""
	}
	return string(results[0].Rows[0][0])
}

func (s *Server) hangUp() {
	if s.asked != nil {
		_ = s.asked.Close(context.Background()) // The server may have gone.
	}
}
