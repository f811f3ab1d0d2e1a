//go:build unix

package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// Pooler starts a PgBouncer in a pool mode, and returns its URL. It skips the test if PgBouncer is not installed.
func (s *Server) Pooler(mode string) string {
	s.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			s.t.Skip("this needs PgBouncer, as in the Debian package pgbouncer")
		}
	}
	s.Ask(s.URL(), "CREATE DATABASE by_"+mode)
	address := s.freeAddress()
	host, port, _ := net.SplitHostPort(s.Address)
	_, own, _ := net.SplitHostPort(address)
	file := filepath.Join(s.dir, mode+".ini")
	s.must(os.WriteFile(file, fmt.Appendf(nil, "[databases]\npooled = host=%s port=%s user=tcdn dbname=by_%s\n"+
		"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\nunix_socket_dir =\nauth_type = any\npool_mode = %[3]s\n", host, port, mode, own), 0o600))
	s.give(file)
	cmd := s.unprivileged(exec.Command(program, file))
	s.must(cmd.Start())
	s.t.Cleanup(func() {
		s.must(cmd.Process.Kill())
		_ = cmd.Wait() // It was killed.
	})
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(time.Minute); ; <-tick.C {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			s.must(conn.Close())
			return "postgres://tcdn@" + address + "/pooled?sslmode=disable"
		}
		if time.Now().After(deadline) {
			s.must(err)
		}
	}
}
