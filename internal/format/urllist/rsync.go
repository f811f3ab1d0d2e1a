package urllist

import (
	"errors"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	// rsyncFrame matches the lines around the names of rsync -v.
	rsyncFrame = lazy.Regexp(`^((sending|receiving) incremental file list$|(building|receiving) file list \.\.\.|sent \S+ bytes +received \S+ bytes|total size is \S+ +speedup is )`)
	// rsyncRemark matches what else names no changed file, such as the lines of --stats and --progress.
	rsyncRemark = lazy.Regexp(`^(created directory |created \d+ director|skipping non-regular file "|Transfer starting: \d|` +
		`(Number of|Total|Literal|Matched|File list) [a-z ]+: \d| *\d+ files(\.\.\.| to consider)$| *[\d.,]+[KMGT]? +\d+% +\S+B/s )`)
	rsyncDebug = lazy.Regexp(`^(\[(sender|generator|receiver)\] |delta-transmission |total: matches=)| is uptodate$`)
	// rsyncItem matches the start of a line of rsync -i, which has 9 letters before version 3 and 11 since.
	rsyncItem = lazy.Regexp(`^(\*deleting +|[<>ch.][fdLDS]([.+? cstTpogunbax]{9}|[.+? cstTpogunbax]{7}) )`)
	// rsyncColumn matches a size or a time that --out-format has put after a name.
	rsyncColumn = lazy.Regexp(`\.[A-Za-z]\w{1,4} +\d[\d,./:-]*[KMG]?$`)
	// rsyncEscape matches only the bytes that rsync escapes, so that few Windows paths look like one.
	rsyncEscape = lazy.Regexp(`\\#(0[0-3][0-7]|134|177|[23][0-7][0-7])`)
)

func onlyRsyncPrints(line string) bool {
	if strings.HasSuffix(line, `"`) { // Within git's quotes, a backslash and a "#" are only characters.
		return false
	}
	return line == "./" || rsyncFrame().MatchString(line) || rsyncItem().MatchString(line) || rsyncEscape().MatchString(line)
}

// rsyncLine reads a line of rsync -v, -i or --out-format=%n. rsync puts no quotes around a name.
func (p *pathList) rsyncLine(line string) error {
	item := rsyncItem().FindString(line)
	name, add := line[len(item):], p.add
	switch {
	case strings.HasPrefix(item, "*"):
		add = p.addDeleted
	case item != "":
	case rsyncFrame().MatchString(line) || rsyncRemark().MatchString(line):
		return nil
	case failure().MatchString(line):
		return errFailed
	case rsyncDebug().MatchString(line):
		return errors.New("is a remark of rsync -vv; use rsync -i")
	case strings.HasPrefix(line, "deleting "):
		name, add = strings.TrimPrefix(line, "deleting "), p.addDeleted
	}
	if link, _, ok := strings.Cut(name, " -> "); ok && (item == "" || item[1] == 'L') {
		name = link
		p.note("this is a symbolic link; if it leads to a folder, give --prefix for what is in it")
	}
	if item == "" || item[0] == 'h' {
		name, _, _ = strings.Cut(name, " => ") // It is a hard link.
	}
	if rsyncColumn().MatchString(name) {
		return errors.New(mayBeColumns + ", as rsync -i does")
	}
	if strings.HasSuffix(name, "/") { // Each file that has changed in a folder has its own line.
		return nil
	}
	return add(rsyncEscape().ReplaceAllStringFunc(name, func(escape string) string {
		c, _ := strconv.ParseUint(escape[len(`\#`):], 8, 8) // The regex lets only a byte through.
		return string([]byte{byte(c)})
	}))
}
