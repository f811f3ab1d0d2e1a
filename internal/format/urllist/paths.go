package urllist

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

// pathList turns the file paths that a deploy prints into URLs under Options.Base.
type pathList struct {
	Options
	contents
	// folder is the path of the base, with a slash at each end.
	host, folder string
	// line is the number of the line that is being read.
	line int
}

func paths(data []byte, o Options) (contents, error) {
	p := pathList{Options: o}
	p.Base = strings.TrimRight(o.Base, "/") + "/"
	parts := strings.SplitN(p.Base, "/", 4)
	p.host, p.folder = parts[2], "/"+parts[3]

	all, endInNUL := records(data)
	read := p.plainLine
	switch {
	case endInNUL && singleBytes(all): // As names, they would match nothing.
		return p.contents, problem{1, "this " + text.ErrEncoding.Error() + "; if these are names of one letter, put one on each line"}
	case o.Lines:
		read = p.add
	case endInNUL && gitStatus().MatchString(all[0]+"\t"):
		return p.contents, problem{1, "this looks like git diff --name-status -z; use --name-only --no-renames, or give --lines if it is a file's name"}
	case endInNUL:
		read = p.add
	case slices.ContainsFunc(all, onlyRsyncPrints):
		read = p.rsyncLine
	}
	for i, line := range all {
		p.line = i + 1
		if trim(line) == "" {
			continue
		}
		// No editor has saved a list with NULs, so its bytes are those of the names.
		if !endInNUL && !utf8.ValidString(line) || strings.Contains(line, "\ufffd") {
			return p.contents, problem{p.line, fmt.Sprintf("%.100q %v", line, text.ErrEncoding)}
		}
		if err := read(line); err != nil {
			return p.contents, problem{p.line, fmt.Sprintf("%.100q %v", line, err)}
		}
	}
	return p.contents, nil
}

// records splits a list at its NULs, as git -z and find -print0 write it, or else into lines.
func records(data []byte) (all []string, endInNUL bool) {
	if decoded := text.Decode(data); bytes.IndexByte(decoded, 0) >= 0 {
		return splitAtNUL(decoded), true
	}
	return strings.Split(string(text.Lines(data)), "\n"), false
}

// singleBytes reports whether most of some records are too short to be names, as when the NULs are halves of characters.
func singleBytes(records []string) bool {
	long := len(slices.DeleteFunc(slices.Clone(records), func(record string) bool { return len(record) <= 1 }))
	return len(records) > 2 && long <= (len(records)-2)/3
}

func splitAtNUL(data []byte) []string {
	return strings.Split(strings.TrimRight(string(data), "\r\n"), "\x00")
}

var drive = lazy.Regexp(`^[A-Za-z]:/|^//`)

// add takes a path from which a tool's marks and quotes have been removed.
func (p *pathList) add(path string) error {
	segments := slices.DeleteFunc(strings.Split(path, "/"), func(s string) bool { return s == "" || s == "." })
	switch {
	case isURL(path):
		p.urls = append(p.urls, entry{p.line, path})
		return nil
	case strings.Contains(path, "://"):
		return errors.New("is neither a file's path nor an http or https URL; list only paths")
	case slices.Contains(segments, ".."):
		return errors.New(`has "..", which could lead out of --base; give each path from the site's folder`)
	case drive().MatchString(path) || strings.HasPrefix(path, "/") && isFile(path):
		return errors.New("is a full path on this machine; give each path from the site's folder")
	case strings.HasPrefix(strings.ToLower(path), strings.ToLower(p.host)+"/"):
		return errors.New(`starts with the host of --base, which would then be there twice; leave it out, or start the line with "./" if a folder has that name`)
	case p.folder != "/" && strings.HasPrefix(path, p.folder):
		return errors.New(`starts with the path of --base, which would then be there twice; leave it out of --base, or start the line with "./" if that is meant`)
	}
	url := p.Base + escape(strings.Join(segments, "/"))
	if strings.HasSuffix(path, "/") {
		url = strings.TrimSuffix(url, "/") + "/"
		p.note("this is a folder, so only its own URL is taken; for all that is in it, use --prefix")
	} else if len(segments) == 0 { // find starts with ".".
		return nil
	}
	p.urls = append(p.urls, entry{p.line, url})
	return nil
}

// addDeleted is add for a file that the deploy has removed.
func (p *pathList) addDeleted(path string) error {
	if p.SkipDeleted {
		return nil
	}
	return p.add(path)
}

func (p *pathList) note(text string) { p.notes = append(p.notes, entry{p.line, text}) }

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// escape spells a file's path as a browser asks for it. The drivers add the spellings of other
// clients. net/url would escape "(" or "*" too, and a cache takes that for another object.
func escape(path string) string {
	return text.EscapeFunc(path, func(c byte) bool { return c <= ' ' || strings.IndexByte("\"#%<>?\\`{}", c) >= 0 })
}
