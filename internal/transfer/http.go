package transfer

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/labstack/echo/v4"
)

const (
	// piece is how much is read from or written to a client at a time, and so what one that stalls pins outside its Buffer.
	piece = 4 << 10
	// patience is how long a client may take over each piece of a long answer.
	patience = time.Minute
)

// Receive reads a body of up to so many bytes. An error is an *echo.HTTPError.
func (s *Space) Receive(ec echo.Context, owner string, limit int64) (*Buffer, error) {
	defer s.count(s.uploads, owner, -1)
	if n, limits := s.count(s.uploads, owner, 1); n > limits.Uploads {
		// Otherwise net/http would keep the connection, and its memory, while it waits to discard the body.
		ec.Response().Header().Set(echo.HeaderConnection, "close")
		_ = http.NewResponseController(clientOf(ec)).SetReadDeadline(time.Now()) // Without one, the server's own holds.
		return nil, errShare
	}
	r, body, size := ec.Request(), s.NewBuffer(owner), int64(piece)
	if r.ContentLength >= 0 {
		size = min(size, r.ContentLength+1)
	}
	var err error
	if r.ContentLength <= limit {
		if _, err = io.CopyBuffer(body, http.MaxBytesReader(clientOf(ec), r.Body, limit), make([]byte, size)); err == nil {
			return body, nil
		}
	}
	body.Reset()
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLarge || r.ContentLength > limit:
		return nil, echo.NewHTTPError(http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than the limit of %d bytes", limit))
	case errors.Is(err, errShare):
		return nil, err
	case errors.Is(err, errDisk):
		return nil, echo.NewHTTPError(http.StatusServiceUnavailable, "limits.memory has no room for the body, and the disk cannot be written; nothing was changed, so try again")
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, echo.NewHTTPError(http.StatusRequestTimeout, "the body did not arrive in time")
	}
	return nil, echo.NewHTTPError(http.StatusBadRequest, "the body ends too early")
}

// clientOf returns net/http's own writer, by which MaxBytesReader has the connection closed.
func clientOf(ec echo.Context) http.ResponseWriter {
	if a, ok := ec.Response().Writer.(*Answer); ok {
		return a.client
	}
	return ec.Response().Writer
}

// Answer is an http.ResponseWriter that keeps what is written to it, to be sent later.
type Answer struct {
	client http.ResponseWriter
	status int
	held   Buffer
	// refused is set if the owner's share had no room for all of it.
	refused bool
	// begun is set once the client has been sent the status.
	begun bool
}

// Hold calls handle, and sends its answer only once it has returned, and so has let go of all that it worked with.
// If it fails before any has been sent, the answer is dropped, so that the error can take its place.
func (s *Space) Hold(ec echo.Context, owner string, handle func(*Answer) error) error {
	response := ec.Response()
	a := &Answer{client: response.Writer, status: http.StatusOK, held: Buffer{space: s, owner: owner}}
	defer a.held.Reset()
	response.Writer = a
	err := handle(a)
	response.Writer = a.client
	if a.refused {
		err = errShare
	}
	if err == nil {
		if !a.begun && a.held.Len() > 0 {
			a.Header().Set(echo.HeaderContentLength, strconv.Itoa(a.held.Len()))
		}
		if err = a.Send(); err == nil {
			return nil
		}
	}
	if a.begun {
		panic(http.ErrAbortHandler) // This drops the connection, so that a part is not taken for the whole.
	}
	for _, name := range describing {
		a.Header().Del(name)
	}
	response.Committed = false
	return err
}

// describing has the headers that are about a document, and so must not go with an error in its place.
var describing = []string{"ETag", "Expires", echo.HeaderLastModified, echo.HeaderContentType, echo.HeaderContentLength, echo.HeaderContentEncoding}

// Header implements http.ResponseWriter.
func (a *Answer) Header() http.Header { return a.client.Header() }

// WriteHeader implements http.ResponseWriter.
func (a *Answer) WriteHeader(status int) { a.status = status }

// Write waits for the client only if there is no disk to be had, since the answer could not be given otherwise.
func (a *Answer) Write(p []byte) (int, error) {
	n, err := a.held.Write(p)
	a.refused = a.refused || errors.Is(err, errShare)
	if !errors.Is(err, errDisk) {
		return n, err
	}
	if err := a.Send(); err != nil {
		return n, err
	}
	more, err := paced{a.client}.Write(p[n:])
	return n + more, err
}

// Omit drops a body that its owner's share had no room for, and reports whether it has. The status is then sent alone.
func (a *Answer) Omit() bool {
	if !a.refused || a.begun {
		return false
	}
	a.held.Reset()
	a.refused = false
	a.Header().Del(echo.HeaderContentType)
	return true
}

// Len returns how much has been written and not yet sent.
func (a *Answer) Len() int { return a.held.Len() }

// Send passes on what has been written so far. It waits for the client, so its caller must hold nothing.
func (a *Answer) Send() (err error) {
	defer a.held.Reset()
	short := !a.begun && a.held.Len() <= piece && a.held.file == nil
	if !a.begun {
		a.begun = true
		a.client.WriteHeader(a.status)
	}
	if !short {
		// The LimitReader hides any WriteTo, which would not keep to pieces.
		_, err = io.CopyBuffer(paced{a.client}, io.LimitReader(a.held.Reader(), a.held.size), make([]byte, piece))
		return err
	}
	for i := 0; err == nil && i < len(a.held.chunks); i++ {
		_, err = a.client.Write(a.held.chunks[i])
	}
	return err
}

// Stream has write send the body straight to the client, for as long as it keeps moving. It is for a body that is
// on disk already. The buffers with which that is read are not counted, so an owner may have only a few at once.
func (a *Answer) Stream(write func(io.Writer) error) error {
	s, owner := a.held.space, a.held.owner
	defer s.count(s.streams, owner, -1)
	if n, limits := s.count(s.streams, owner, 1); n > limits.Streams {
		return errShare
	}
	return write(direct{a})
}

// direct sends the status only with the first bytes, so that an error before them can still be answered.
type direct struct{ *Answer }

func (d direct) Write(p []byte) (int, error) {
	if !d.begun {
		if err := d.Send(); err != nil {
			return 0, err
		}
	}
	return paced{d.client}.Write(p)
}

// paced lets an answer take as long as it keeps moving.
type paced struct{ client http.ResponseWriter }

func (p paced) Write(data []byte) (int, error) {
	_ = http.NewResponseController(p.client).SetWriteDeadline(time.Now().Add(patience)) // Without one, the server's own holds.
	return p.client.Write(data)
}
