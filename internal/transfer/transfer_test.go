package transfer

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/labstack/echo/v4"
)

const mib = 1 << 20

// space gives each owner 1 MiB of memory and 4 MiB of disk.
func space(dir string) *Space {
	s := NewSpace(func(error) {})
	s.SetLimits(Limits{Memory: 4 * mib, Disk: 4 * mib, Uploads: 1, Streams: 1, Dir: dir})
	return s
}

func filled(t *testing.T, s *Space, owner string, size int) error {
	b := s.NewBuffer(owner)
	t.Cleanup(b.Reset)
	_, err := b.Write(make([]byte, size))
	return err
}

func request(body io.Reader) (echo.Context, *httptest.ResponseRecorder) {
	sent := httptest.NewRecorder()
	return echo.New().NewContext(httptest.NewRequest(http.MethodPost, "/", body), sent), sent
}

func TestABufferGivesBackWhatWasWrittenAndLeavesNothing(t *testing.T) {
	dir, random := t.TempDir(), rand.NewChaCha8([32]byte{})
	s := space(dir)
	for _, size := range []int{0, 1, 16 << 10, 16<<10 + 1, mib, 9 * mib} {
		for _, step := range []int{100, 5000, 16 * mib} {
			b, want := s.NewBuffer("a"), make([]byte, size)
			_, _ = random.Read(want)
			for part := range slices.Chunk(want, step) {
				if _, err := b.Write(part); err != nil {
					t.Fatal(err)
				}
			}
			if onDisk := b.file != nil; onDisk != (size > mib) || onDisk && b.loans != nil {
				t.Errorf("%d bytes are on disk: %v, with %d loans", size, onDisk, len(b.loans))
			}
			if got, err := b.Take(); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%d bytes in steps of %d came back as %d others: %v", size, step, len(got), err)
			}
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 || s.onDisk["a"] != 0 {
		t.Errorf("%v is left, and %d bytes are charged", left, s.onDisk["a"])
	}
}

func TestAnOwnerIsRefusedOnlyForItsOwnTransfers(t *testing.T) {
	s := space(t.TempDir())
	for _, owner := range strings.Split("abcdefgh", "") {
		for err := error(nil); !errors.Is(err, errShare); {
			err = filled(t, s, owner, mib/2)
		}
	}
	if err := filled(t, s, "a", 16<<10); err != nil {
		t.Errorf("a small one of an owner whose share is full: %v", err)
	}
	if err := filled(t, s, "other", 16*mib); err != nil {
		t.Errorf("a large one of another owner: %v", err)
	}
}

func TestABodyThatCannotBeReceivedSaysWhy(t *testing.T) {
	s := space(filepath.Join(t.TempDir(), "absent"))
	for want, body := range map[int]io.Reader{
		http.StatusRequestEntityTooLarge: bytes.NewReader(make([]byte, 3*mib)),
		http.StatusServiceUnavailable:    bytes.NewReader(make([]byte, 2*mib)),
		http.StatusRequestTimeout:        iotest.ErrReader(os.ErrDeadlineExceeded),
		http.StatusBadRequest:            iotest.ErrReader(io.ErrUnexpectedEOF),
	} {
		ec, _ := request(body)
		_, err := s.Receive(ec, "a", 2*mib)
		if e, ok := errors.AsType[*echo.HTTPError](err); !ok || e.Code != want {
			t.Errorf("got %v, want %d", err, want)
		}
	}
	if err := filled(t, s, "a", mib); err != nil {
		t.Errorf("their memory has not been given back: %v", err)
	}
	if err := filled(t, s, "a", 16<<10); err != nil {
		t.Errorf("a small one, with no memory left and no disk: %v", err)
	}
}

func TestAnAnswerIsSentAfterItsHandlerUnlessThereIsNoDisk(t *testing.T) {
	for dir, early := range map[string]bool{t.TempDir(): false, filepath.Join(t.TempDir(), "absent"): true} {
		ec, sent := request(nil)
		want := strings.Repeat("0123456789", mib)
		err := space(dir).Hold(ec, "a", func(*Answer) error {
			defer func() {
				if sent.Body.Len() > 0 != early {
					t.Errorf("%d bytes were sent before the handler returned", sent.Body.Len())
				}
			}()
			return ec.String(http.StatusCreated, want)
		})
		if err != nil || sent.Code != http.StatusCreated || sent.Body.String() != want {
			t.Errorf("got %d with %d bytes, and %v", sent.Code, sent.Body.Len(), err)
		}
	}
}

func TestAnAnswerWithNoRoomIsNeverSentInPart(t *testing.T) {
	s := space(t.TempDir())
	_ = filled(t, s, "a", 4*mib)
	for _, omit := range []bool{false, true} {
		ec, sent := request(nil)
		err := s.Hold(ec, "a", func(a *Answer) error {
			_ = ec.String(http.StatusCreated, strings.Repeat("a", 2*mib))
			if omit {
				a.Omit()
			}
			return nil
		})
		if errors.Is(err, errShare) == omit || ec.Response().Committed != omit || sent.Body.Len()+len(sent.Header()) > 0 {
			t.Errorf("with Omit %v: got %v, %d bytes and %v", omit, err, sent.Body.Len(), sent.Header())
		}
	}
}

func TestEachOwnerHasItsOwnUploads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := space(t.TempDir())
		receive := func(owner string, body io.Reader) error {
			ec, _ := request(body)
			_, err := s.Receive(ec, owner, mib)
			return err
		}
		stalled, sender := io.Pipe()
		first := make(chan error)
		go func() { first <- receive("a", stalled) }()
		synctest.Wait()
		if !errors.Is(receive("a", nil), errShare) || receive("b", nil) != nil {
			t.Error("a second upload must be refused to that owner alone")
		}
		if err := errors.Join(sender.Close(), <-first, receive("a", nil)); err != nil {
			t.Error(err)
		}
	})
}

func TestEachOwnerHasItsOwnStreams(t *testing.T) {
	s := space(t.TempDir())
	stream := func(owner string, meanwhile func()) error {
		ec, _ := request(nil)
		return s.Hold(ec, owner, func(a *Answer) error {
			return a.Stream(func(io.Writer) error {
				meanwhile()
				return nil
			})
		})
	}
	for range 2 {
		if err := stream("a", func() {
			if !errors.Is(stream("a", func() {}), errShare) || stream("b", func() {}) != nil {
				t.Error("a second stream must be refused to that owner alone")
			}
		}); err != nil {
			t.Error(err)
		}
	}
}
