package urllist

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

const (
	ifAName      = "; if it is one file's name, put it in double quotes, end each name with NUL (git -z), or give --lines"
	mayBeColumns = "may have more than one path or column; put one path on each line"
)

var (
	gitStatus = lazy.Regexp(`^([ADMTU]|[CMR]\d{1,3})\t`)
	failure   = lazy.Regexp(`^(fatal|error|warning|usage|find|ssh|rsync( error| warning)?): `)
	errFailed = errors.New("is a message from the command that made the list, which may have failed; keep its standard error out of the list")
)

// notPaths are lines that could be a file's name, but far more likely are not. Their URLs would match nothing.
var notPaths = []struct {
	form   func() *regexp.Regexp
	reason string
}{
	{lazy.Regexp(`^( [ADMRT]|[ACDMRT] |[AMR]M|UU|\?\?) `), "looks like a line of git status; use git diff --name-only --no-renames"},
	{lazy.Regexp(`^(send|recv|del\.|[ADMT]|[CR]\d+|\d{4}/\d\d/\d\d [\d:]+) `), "starts with what may be a tool's mark; use git diff --name-only --no-renames, or what rsync -i prints"},
	{lazy.Regexp(`\\[ ()&']`), "is escaped as a shell wants it; remove the backslashes"},
	{lazy.Regexp(`^(<|[\[{]\s*(["{]|\]?$))`), "looks like JSON or XML, but with --base a list has a path on each line"},
	{lazy.Regexp(`^['‘“].*['’”]$`), "is in quotes that git does not write; remove them"},
	{lazy.Regexp(`\t|\.[A-Za-z]\w{1,4}([,;]| +\S)|^[,;]|[,;]$`), mayBeColumns},
}

// plainLine reads a line from git, find or a person.
func (p *pathList) plainLine(line string) error {
	switch {
	case gitStatus().MatchString(line):
		return p.statusLine(strings.Split(line, "\t"))
	case strings.HasPrefix(line, `"`):
		return unquote(line, p.add)
	case failure().MatchString(line):
		return errFailed
	}
	for _, not := range notPaths {
		if not.form().MatchString(line) {
			return errors.New(not.reason + ifAName)
		}
	}
	switch {
	case trim(line) != line:
		return errors.New("starts or ends with a blank; remove it" + ifAName)
	case strings.Contains(line, `\`) && strings.Contains(line, "/"):
		return errors.New(`has both kinds of slash; write each as "/"` + ifAName)
	case strings.HasPrefix(line, "deleting ") || strings.Contains(line, " -> "):
		// rsync --out-format may print nothing else by which to know it, so both readings are taken.
		return cmp.Or(p.rsyncLine(line), p.addDeleted(line))
	}
	return p.add(strings.ReplaceAll(line, `\`, "/"))
}

// statusLine reads the fields of git diff --name-status. A rename or a copy has two paths.
func (p *pathList) statusLine(fields []string) error {
	switch status := fields[0][0]; {
	case (status == 'R' || status == 'C') != (len(fields) == 3) || len(fields) > 3:
		return errors.New("is not as git diff --name-status prints it; use --name-only --no-renames")
	case status == 'R':
		return cmp.Or(unquote(fields[1], p.addDeleted), unquote(fields[2], p.add))
	case status == 'D':
		return unquote(fields[1], p.addDeleted)
	}
	return unquote(fields[len(fields)-1], p.add)
}

// unquote passes on a name without git's quotes, whose escapes are those of C and of Go.
func unquote(name string, add func(path string) error) error {
	if !strings.HasPrefix(name, `"`) {
		return add(name)
	}
	path, err := strconv.Unquote(name)
	if err != nil {
		return errors.New("is not one path, quoted as git does it; remove the quotes, or give --lines if they are part of the name")
	}
	return add(path)
}
