package logging

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

const (
	version = "cdni/1.0"
	maxLine = 1 << 20
	// maxFields keeps the check of one directive quick.
	maxFields = 1000
)

// Corrupt says why a whole file must be ignored.
type Corrupt struct {
	Line   int
	Reason string
}

func (c *Corrupt) Error() string { return fmt.Sprintf("line %d: %s", c.Line, c.Reason) }

// Record is one line of a file. It is valid only until the next line is read.
type Record struct {
	*Layout
	Line   int
	Values [][]byte
	// Fault says why it is to be ignored, if it is.
	Fault string
}

// Summary describes a file that is not corrupt.
type Summary struct {
	UUID    string `json:"uuid"`
	Records int    `json:"records"`
	Ignored int    `json:"ignored"`
	// Hashed is set if it has a hash, which is then right.
	Hashed bool `json:"hashed"`
}

type scanner struct {
	Summary
	Record
	seen       map[string]bool
	recordType string
	// rawHash is of the lines as they are. repairedHash is of the lines with standard endings, and is nil until the two differ.
	rawHash, repairedHash hash.Hash
}

// Scan reads a logging file in constant memory. What each has been given counts
// for nothing if there is an error, which is a *Corrupt if the file is at fault.
func Scan(r io.Reader, each func(*Record) error) (Summary, error) {
	s := &scanner{seen: map[string]bool{}, rawHash: sha256.New()}
	lines := bufio.NewReaderSize(text.Reader(r), maxLine)
	for done := false; !done; {
		raw, err := lines.ReadSlice('\n')
		done = errors.Is(err, io.EOF)
		if done && len(raw) == 0 {
			break
		}
		s.Line++
		if errors.Is(err, bufio.ErrBufferFull) {
			return s.Summary, s.corrupt("it is longer than %d bytes", maxLine)
		}
		if err != nil && !done {
			return s.Summary, err
		}
		line := bytes.TrimRight(raw, "\r\n\x1a")
		if len(bytes.TrimSpace(line)) == 0 {
			line = nil
		} else if err := s.take(line, each); err != nil {
			return s.Summary, err
		}
		s.digest(raw, line)
	}
	s.Line = max(s.Line, 1)
	switch {
	case !s.seen["version"]:
		return s.Summary, s.corrupt("the file is empty")
	case !s.seen["uuid"]:
		return s.Summary, s.corrupt("the file ends with no UUID directive")
	case s.Layout == nil:
		return s.Summary, s.corrupt("the file ends where it needs a record-type directive and its fields")
	}
	return s.Summary, nil
}

func (s *scanner) corrupt(format string, args ...any) error {
	return &Corrupt{s.Line, fmt.Sprintf(format, args...)}
}

// digest lets a hash hold for a file whose ends of lines were changed after it was made.
func (s *scanner) digest(raw, line []byte) {
	if s.repairedHash == nil && (line == nil || string(raw[len(line):]) != "\r\n") {
		s.repairedHash, _ = s.rawHash.(hash.Cloner).Clone() // SHA-256 always can.
	}
	s.rawHash.Write(raw)
	if s.repairedHash != nil && line != nil {
		s.repairedHash.Write(line)
		s.repairedHash.Write(crlf)
	}
}

func (s *scanner) take(line []byte, each func(*Record) error) error {
	switch {
	case s.Hashed:
		return s.corrupt("it follows the SHA256-hash directive, which must be the last")
	case !s.seen["version"] && !bytes.HasPrefix(bytes.ToLower(line), []byte("#version:")):
		return s.corrupt("a logging file starts with #version:")
	case line[0] == '#':
		name, value, _ := strings.Cut(string(line[1:]), ":")
		return s.directive(strings.ToLower(name), strings.TrimSpace(value))
	case s.Layout == nil:
		return s.corrupt("a record comes before its record-type and fields directives")
	}
	s.Values = s.Values[:0]
	for value := range bytes.SplitSeq(line, []byte("\t")) {
		s.Values = append(s.Values, value)
	}
	s.Fault = s.check(line, s.Values)
	if s.Fault == "" {
		s.Records++
	} else {
		s.Ignored++
	}
	return each(&s.Record)
}

func (s *scanner) directive(name, value string) (err error) {
	switch name {
	case "version", "uuid", "claimed-origin", "established-origin":
		if s.seen[name] {
			return s.corrupt("it is a second %s directive", name)
		}
		s.seen[name] = true
	}
	switch name {
	case "version":
		if !strings.EqualFold(value, version) {
			return s.corrupt("the version is %.40q, and only %s is known", value, version)
		}
	case "uuid":
		s.UUID = value
		if value == "" {
			return s.corrupt("the UUID is empty")
		}
	case "record-type":
		if value == "" || s.recordType != "" && s.Layout == nil {
			return s.corrupt("the record-type is empty, or the one before it has no fields directive")
		}
		s.recordType, s.Layout = value, nil
	case "fields":
		fields := strings.Fields(value)
		if s.recordType == "" || len(fields) > maxFields {
			return s.corrupt("fields comes before any record-type directive, or has more than %d", maxFields)
		}
		if s.Layout, err = newLayout(s.recordType, fields); err != nil {
			return s.corrupt("%v", err)
		}
	case "sha256-hash":
		is := func(h hash.Hash) bool { return h != nil && strings.EqualFold(hex.EncodeToString(h.Sum(nil)), value) }
		s.Hashed = true
		if !is(s.rawHash) && !is(s.repairedHash) {
			return s.corrupt("the SHA256-hash is %.64q, but that of the file is %x", value, s.rawHash.Sum(nil))
		}
	}
	return nil
}
