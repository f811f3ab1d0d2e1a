package identity

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
)

// counting returns a Source whose every search finds a provider that gives that search's number.
func counting() *Source[int32] {
	var searches atomic.Int32
	return &Source[int32]{cloud: "Cloud", timeout: 10 * time.Second, open: func(context.Context) (provider[int32], error) {
		n := searches.Add(1)
		time.Sleep(time.Second)
		return func(context.Context) (int32, error) { return n, nil }, nil
	}}
}

func expectSearch(t *testing.T, s *Source[int32], want int32) {
	t.Helper()
	if got, err := s.Get(t.Context()); got != want || err != nil {
		t.Errorf("the credentials are from search %d, want %d: %v", got, want, err)
	}
}

func TestCallersAtOneTimeShareOneSearch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := counting()
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() { expectSearch(t, s, 1) })
		}
		callers.Wait()
	})
}

func TestRefusalsCauseANewSearchButNotOneEach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := counting()
		expectSearch(t, s, 1)
		s.Invalidate()
		expectSearch(t, s, 1)
		time.Sleep(minProviderAge)
		expectSearch(t, s, 1)
		s.Invalidate()
		expectSearch(t, s, 2)
	})
}

func TestALibraryThatIgnoresItsContextHoldsNoCallerPastTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := counting(), time.Now()
		s.timeout = time.Millisecond
		_, err := s.Get(t.Context())
		if _, ok := errors.AsType[*driver.CredentialError](err); !ok || time.Since(began) != s.timeout {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		time.Sleep(time.Second) // The search ends.
	})
}

func TestAnErrorIsOneLineWithNoSecret(t *testing.T) {
	s := &Source[Token]{cloud: "Cloud", timeout: time.Minute, secrets: []string{"", "open-sesame"}, open: func(context.Context) (provider[Token], error) {
		return nil, errors.New("refused\n--------\nnot open-sesame")
	}}
	const want = "no credentials for Cloud: refused not [secret]"
	if _, err := s.Get(t.Context()); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}
