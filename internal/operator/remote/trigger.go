package remote

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Trigger is a status in the same form for every dialect. It is what --json prints.
type Trigger struct {
	// URL is empty if the server gave none.
	URL      string            `json:"url"`
	State    cdni.State        `json:"state"`
	Reason   string            `json:"reason,omitempty"`
	Action   cdni.Action       `json:"action"`
	Items    []inspect.Item    `json:"items"`
	Labels   []string          `json:"labels,omitempty"`
	Created  time.Time         `json:"created,omitzero"`
	Modified time.Time         `json:"modified,omitzero"`
	Objects  *int64            `json:"objects,omitzero"`
	Errors   []Error           `json:"errors"`
	Widened  []cdni.Widening   `json:"widened,omitempty"`
	Verified cdni.Verification `json:"verified,omitzero"`
	// Downstreams is empty if the server does not show them.
	Downstreams []inspect.DownstreamState `json:"downstreams"`
	// Tree is nil until AddTree.
	Tree *cdni.Tree `json:"tree,omitzero"`

	edition        int
	etag, progress string
	// waits is set if the server holds a request until there is news.
	waits bool
}

// Error is an error that a server reports in a status.
type Error struct {
	Code        cdni.Code      `json:"code"`
	CDN         cdni.PID       `json:"cdn,omitempty"`
	Description string         `json:"description,omitempty"`
	Items       []inspect.Item `json:"items"`
}

var progressLink = lazy.Regexp(`<([^>]*)>\s*;\s*rel="` + regexp.QuoteMeta(inspect.ProgressRel) + `"`)

// triggerOf reads an answer in either edition, since a v2 collection may list both.
func triggerOf(likely cdni.Dialect, a cdni.Answer) (*Trigger, error) {
	if named, _ := cdni.CommandDialect(a.Header.Get("Content-Type")); named == cdni.V2 {
		likely = named
	}
	d := likely
	s, err := d.DecodeStatus(a.Body)
	if err != nil {
		d = cdni.V2
		if likely.Edition() == 2 {
			d = cdni.V1
		}
		s, _ = d.DecodeStatus(a.Body)
		if s == nil {
			return nil, err
		}
	}
	t := &Trigger{
		URL: a.Location, State: s.State, Reason: s.Reason, Created: s.Created, Modified: s.Modified, Objects: s.Counts.Objects,
		Widened: s.Widened, Verified: s.Verified, edition: d.Edition(), etag: a.Header.Get("ETag"), waits: a.Waits,
	}
	for _, e := range s.Errors {
		items := inspect.ItemsOf(cdni.Spec{Type: cdni.URLs, Values: e.Objects})
		if e.Objects == nil {
			items = inspect.ItemsOf(e.Specs...)
		}
		t.Errors = append(t.Errors, Error{e.Code, e.CDN, e.Description, items})
	}
	for _, link := range a.Header.Values("Link") {
		if found := progressLink().FindStringSubmatch(link); found != nil {
			t.progress = found[1]
		}
	}
	t.describe(cit.Quoted(d, a.Body))
	return t, nil
}

func (t *Trigger) describe(asked *cdni.Trigger) {
	if asked != nil {
		t.Action, t.Items, t.Labels = asked.Action, inspect.ItemsOf(asked.Specs...), asked.Labels
	}
}

// AddTree reads every CDN below a trigger. If the server is no tcdn, the tree has only that server, and says so.
func (s *Server) AddTree(ctx context.Context, t *Trigger) (err error) {
	if t.Tree, err = s.Tree(ctx, t.URL, cdni.MaxTree()); err != nil {
		return fmt.Errorf("its tree could not be read: %w", explained(t.URL, err))
	}
	if t.Tree == nil {
		t.Tree = &cdni.Tree{State: t.State, Reason: t.Reason, Unseen: "the server has no trees, which are tcdn's own addition", Partial: true}
		if !t.Created.IsZero() && t.State.Finished() {
			t.Tree.Seconds = max(t.Modified.Sub(t.Created).Seconds(), 0)
		} else if !t.Created.IsZero() {
			t.Tree.Seconds = max(time.Since(t.Created).Seconds(), 0)
		}
	}
	return nil
}

// addProgress leaves a trigger as it is if its progress cannot be had.
func (s *Server) addProgress(ctx context.Context, t *Trigger) {
	if t.progress == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	var p inspect.Progress
	if _, body, err := s.Read(ctx, http.MethodGet, t.progress); err == nil && json.Unmarshal(body, &p) == nil {
		t.Downstreams = p.Downstreams
	}
}
