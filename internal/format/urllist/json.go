package urllist

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
)

// lineCounter gives the lines of offsets that only grow.
type lineCounter struct {
	data         []byte
	offset, line int
}

func (c *lineCounter) at(offset int64) int {
	end := max(min(int(offset), len(c.data)), c.offset)
	c.line, c.offset = c.line+bytes.Count(c.data[c.offset:end], []byte("\n")), end
	return c.line + 1
}

// selectors are the members by which a purge's body names other things than URLs.
var selectors = []string{"tags", "prefixes", "hosts", "patterns", "regexes", "ccids", "surrogate_keys", "purge_everything"}

// fromJSON reads an array of URLs, or any document that has its URLs under one member's name, as
// {"urls": […]} and [{"url": …}, …] do. Members are to JSON what columns are to a table.
func fromJSON(data []byte, member string) ([]entry, error) {
	members, err := valuesByMember(data)
	if err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(members))
	if member != "" {
		if members[member] == nil {
			return nil, problem{1, fmt.Sprintf("it has no member %.40q; it has %s", member, text.Few(names))}
		}
		return members[member], nil
	}
	if i := slices.IndexFunc(names, func(name string) bool { return slices.Contains(selectors, name) }); i >= 0 {
		return nil, problem{members[names[i]][0].line, fmt.Sprintf(
			"%q selects what a list of URLs cannot, and would be left out; give that by its own flag, and name the member with the URLs by --column", names[i])}
	}
	withURLs := slices.DeleteFunc(names, func(name string) bool {
		return name != "" && !slices.ContainsFunc(members[name], func(e entry) bool { return isURL(e.text) })
	})
	switch {
	case len(withURLs) > 1:
		return nil, problem{members[withURLs[1]][0].line, fmt.Sprintf("%s both have URLs; say which with --column", text.And([]string{cmp.Or(withURLs[0], "the array itself"), withURLs[1]}))}
	case len(withURLs) == 0:
		return nil, nil
	}
	return members[withURLs[0]], nil
}

// valuesByMember gathers each value under the name of the innermost member that has it, or under "" if none does.
func valuesByMember(data []byte) (map[string][]entry, error) {
	d, count, members := jsontext.NewDecoder(bytes.NewReader(data)), lineCounter{data: data}, map[string][]entry{}
	// names has that member's for each level that is open.
	names := []string{""}
	for {
		level, read := d.StackIndex(d.StackDepth())
		token, err := d.ReadToken()
		if errors.Is(err, io.EOF) {
			return members, nil
		}
		if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			return nil, problem{count.at(e.ByteOffset), "not valid JSON: " + e.Err.Error()}
		}
		switch kind, name := token.Kind(), &names[len(names)-1]; {
		case kind == '[' || kind == '{':
			names = append(names, *name)
		case kind == ']' || kind == '}':
			names = names[:len(names)-1]
		case level == '{' && read%2 == 0:
			*name = strings.Clone(token.String())
		case kind != '"' && *name == "":
			return nil, problem{count.at(d.InputOffset()), "a list in JSON is an array of strings"}
		default:
			members[*name] = append(members[*name], entry{count.at(d.InputOffset()), trim(token.String())})
		}
	}
}
