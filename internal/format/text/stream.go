package text

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Reader is Decode for what is too large to hold.
func Reader(r io.Reader) io.Reader { return transform.NewReader(r, unicode.BOMOverride(transform.Nop)) }

// ErrZip is for data that starts as gzip, and is damaged.
var ErrZip = errors.New("it is not valid gzip")

// Unzipped undoes gzip, if that is what r has.
func Unzipped(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	if start, _ := in.Peek(2); string(start) != "\x1f\x8b" {
		return in
	}
	zip, err := gzip.NewReader(in)
	return &unzipping{zip, err}
}

type unzipping struct {
	zip *gzip.Reader
	err error
}

func (u *unzipping) Read(p []byte) (n int, err error) {
	if err = u.err; err == nil {
		n, err = u.zip.Read(p)
	}
	if errors.Is(err, gzip.ErrHeader) || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, new(flate.CorruptInputError)) {
		err = fmt.Errorf("%w: %w", ErrZip, err)
	}
	return n, err
}
