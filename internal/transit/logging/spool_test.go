package logging

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
)

func newSpool(t *testing.T) Spool {
	s := Spool{Dir: t.TempDir(), Keep: 7 * day}
	must(t, s.Open())
	return s
}

// stage leaves a file as it is once it has been split, and returns the names of its parts.
func (s Spool) stage(t *testing.T, key string, upstreams ...string) (parts []string) {
	must(t, os.MkdirAll(s.path("from", "east", "staged", key), 0o700))
	for _, u := range upstreams {
		parts = append(parts, u+"~"+uuid.NewString()+fileSuffix)
		must(t, os.WriteFile(s.path("from", "east", "staged", key, parts[len(parts)-1]), nil, 0o600))
	}
	return parts
}

// listed returns how many entries each document has, from the subscription document back.
func (s Spool) listed(t *testing.T, upstream string) (counts []int) {
	for page := 0; ; {
		f, err := s.Feed(upstream, page, "/li", "AS64500:0")
		if errors.Is(err, fs.ErrNotExist) {
			return counts
		}
		must(t, err)
		counts = append(counts, len(f.Entries))
		if _, err := fmt.Sscanf(f.Older(), "/li/archive/%d", &page); err != nil {
			return counts
		}
	}
}

func TestACrashAtAnyStepOfPublishingLosesAndRepeatsNothing(t *testing.T) {
	upstreams := []string{"news", "studio"}
	for done := range 4 {
		s := newSpool(t)
		for _, part := range s.stage(t, "k", upstreams...)[:min(done, 2)] {
			upstream, name, _ := strings.Cut(part, "~")
			to, err := s.next(upstream, name)
			must(t, errors.Join(err, s.move(s.path("from", "east", "staged", "k", part), to)))
		}
		if done == 3 {
			must(t, s.mark("east", "k"))
		}
		must(t, errors.Join(s.publish("east"), s.publish("east")))
		if got := append(s.listed(t, "news"), s.listed(t, "studio")...); !slices.Equal(got, []int{1, 1}) || !s.taken("east", "k") {
			t.Errorf("after %d steps the feeds have %v", done, got)
		}
	}
}

// Section 4.1.2, and RFC 5005.
func TestPagesFillAndAreRemovedWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSpool(t)
		for i, step := range []struct {
			after time.Duration
			files int
			want  []int
		}{
			{0, 0, []int{0}}, {0, pageFiles, []int{100}}, {0, 2, []int{102, 100}}, {2 * day, 1, []int{3, 2, 100}},
			{6 * day, 0, []int{1}}, {2 * day, 0, []int{0}}, {0, 1, []int{1}},
		} {
			time.Sleep(step.after)
			s.stage(t, fmt.Sprint(i), slices.Repeat([]string{"studio"}, step.files)...)
			must(t, errors.Join(s.publish("east"), s.Sweep()))
			if got := s.listed(t, "studio"); !slices.Equal(got, step.want) {
				t.Errorf("step %d: the documents have %v entries, want %v", i, got, step.want)
			}
		}
		if pages, _ := s.pages("studio"); !slices.Equal(pages, []int{4}) {
			t.Errorf("the pages are %v, where no number may be used twice", pages)
		}
	})
}

func TestAFolderOfAnotherFormatIsRefused(t *testing.T) {
	s := newSpool(t)
	must(t, errors.Join(s.Open(), os.WriteFile(s.path("format"), []byte("2\n"), 0o600)))
	if err := s.Open(); err == nil || !strings.Contains(err.Error(), `has format "2"`) {
		t.Errorf("got %v", err)
	}
}
