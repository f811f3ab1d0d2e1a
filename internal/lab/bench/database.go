package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// postmaster is the ID of the process from which all others of a PostgreSQL server descend.
type postmaster int

// findPostmaster fails unless the server runs on this machine, and /proc shows its processes.
func findPostmaster(ctx context.Context, url string) (postmaster, error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close(ctx) }() // Nothing was written.
	// The backend of another machine may have the ID of a process here, but that one's title does not name this client.
	client, backend := "[local]", int(conn.PgConn().PID())
	if address, ok := conn.PgConn().Conn().LocalAddr().(*net.TCPAddr); ok {
		client = fmt.Sprintf("(%d)", address.Port)
	}
	if title, err := procFile(backend, "cmdline"); err != nil || !strings.HasPrefix(title, "postgres: ") || !strings.Contains(title, client) {
		return 0, errors.New("its processes are not in this machine's /proc")
	}
	p, err := readProcess(backend)
	if err == nil {
		_, err = postmaster(p.parent).cpu()
	}
	if err != nil {
		return 0, err
	}
	return postmaster(p.parent), nil
}

// cpu returns the time that all of the server's processes have taken, those that have ended too.
func (pm postmaster) cpu() (time.Duration, error) {
	for {
		before, err := pm.family()
		if err != nil {
			return 0, err
		}
		var all time.Duration
		for _, pid := range before {
			p, unread := readProcess(pid)
			all, err = all+p.own+p.reaped, errors.Join(err, unread)
		}
		// A process that has ended meanwhile may have been counted twice, or not at all.
		if after, unread := pm.family(); unread != nil || slices.Equal(before, after) {
			return all, errors.Join(err, unread)
		}
	}
}

// family returns the postmaster and its children.
func (pm postmaster) family() ([]int, error) {
	entries, err := os.ReadDir("/proc")
	pids := []int{int(pm)}
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if p, _ := readProcess(pid); p.parent == int(pm) { // Any other may have ended.
				pids = append(pids, pid)
			}
		}
	}
	return pids, err
}

// process is one that has a single thread. own is its CPU time, and reaped that of its children that have ended.
type process struct {
	parent      int
	own, reaped time.Duration
}

// clockTick is the unit of the times in a stat file.
const clockTick = 10 * time.Millisecond

// readProcess takes a process's own time from schedstat, since a tick lost for each of many backends would add up.
func readProcess(pid int) (p process, _ error) {
	stat, err := procFile(pid, "stat")
	if err != nil {
		return p, err
	}
	// These are fields 4, 16 and 17 of proc_pid_stat(5). The second is a name in brackets, which may hold spaces.
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) < 15 {
		return p, fmt.Errorf("the stat file of process %d is too short", pid)
	}
	var user, system time.Duration
	if _, err := fmt.Sscan(fields[1]+" "+fields[13]+" "+fields[14], &p.parent, &user, &system); err != nil {
		return p, err
	}
	p.reaped = (user + system) * clockTick
	schedstat, err := procFile(pid, "schedstat")
	if err == nil {
		_, err = fmt.Sscan(schedstat, &p.own)
	}
	return p, err
}

func procFile(pid int, name string) (string, error) {
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return string(data), err
}
