package logging

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"strings"

	"github.com/google/uuid"
)

// FileType is the media type of a logging file.
const FileType = "application/cdni; ptype=logging-file"

var crlf = []byte("\r\n")

// Writer makes a logging file. Close reports the first error of any write.
type Writer struct {
	out    *bufio.Writer
	sum    hash.Hash
	layout *Layout
}

// NewWriter starts a file. origin may be empty.
func NewWriter(to io.Writer, id uuid.UUID, origin string) *Writer {
	w := &Writer{sum: sha256.New()}
	w.out = bufio.NewWriterSize(io.MultiWriter(to, w.sum), 64<<10)
	w.Directive("version", version)
	w.Directive("UUID", id.URN())
	if origin != "" {
		w.Directive("claimed-origin", origin)
	}
	return w
}

// Directive writes a directive, whose value must be one line.
func (w *Writer) Directive(name, value string) {
	_, _ = fmt.Fprintf(w.out, "#%s:\t%s\r\n", name, value)
}

// Record writes a record, after the directives of its layout if the last record had another.
func (w *Writer) Record(l *Layout, values [][]byte) {
	if l != w.layout {
		w.layout = l
		w.Directive("record-type", l.Type)
		w.Directive("fields", strings.Join(l.Fields, "\t"))
	}
	for i, value := range values {
		if i > 0 {
			_ = w.out.WriteByte('\t')
		}
		_, _ = w.out.Write(value)
	}
	_, _ = w.out.Write(crlf)
}

// Close adds the hash. There must have been a record.
func (w *Writer) Close() error {
	_ = w.out.Flush() // The next Flush returns the same error.
	w.Directive("SHA256-hash", fmt.Sprintf("%x", w.sum.Sum(nil)))
	return w.out.Flush()
}
