package server

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// v1Collections has the states in each filtered collection (RFC 8007, section 3).
var v1Collections = map[cdni.State][]cdni.State{
	cdni.Pending:  {cdni.Pending},
	cdni.Active:   {cdni.Active, cdni.Cancelling},
	cdni.Complete: {cdni.Complete, cdni.Processed},
	cdni.Failed:   {cdni.Failed, cdni.Cancelled},
}

// A collection is held only as IDs, and one of up to smallCollection needs no loan.
const (
	bytesPerEntry   = len(uuid.UUID{})
	smallCollection = budget.Small / bytesPerEntry
)

// index serves a GET of a root.
func (c *call) index() (err error) {
	list := &cdni.Collection{CDN: c.settings.PID}
	var entries []store.Entry
	if c.root.dialect != cdni.V2 { // Its index has links only.
		if entries, err = c.entries(cdni.Filter{}); err != nil {
			return err
		}
		list.Triggers = c.urls(entries)
	}
	if list.Views, err = c.views(); err != nil {
		return err
	}
	mediaType := c.dialect().MediaTypes().Index
	if base := c.url(c.root); c.root.dialect == cdni.SVTA {
		for _, v := range list.Views {
			list.Index = append(list.Index, cdni.View{Filter: v.Filter, URL: base + cmi11 + strings.TrimPrefix(v.URL, base)})
		}
		if strings.Contains(strings.ToLower(c.Request().Header.Get(echo.HeaderAccept)), "ci-trigger-index") {
			mediaType = cdni.V2.MediaTypes().Index
		}
	}
	return c.writeCollection(mediaType, list, entries)
}

// mostViews is how many labels an index names if its pages are not of labels. The collection of any other can still be read.
const mostViews = 10_000

func (c *call) views() (views []cdni.View, _ error) {
	base := c.url(c.root)
	if c.root.dialect.Edition() == 1 {
		views = []cdni.View{{URL: base}}
		for _, state := range cdni.States() {
			if v1Collections[state] != nil {
				views = append(views, cdni.View{Filter: cdni.Filter{State: state}, URL: base + "/" + string(state)})
			}
		}
		return views, nil
	}
	after := c.QueryParam("after-label")
	if after == "" {
		views = []cdni.View{{URL: base + "/all"}}
		for _, state := range cdni.States() {
			views = append(views, cdni.View{Filter: cdni.Filter{State: state}, URL: base + "/state/" + string(state)})
		}
	}
	// An index has no triggers, and there may be a hundred labels for each. So it comes in pages even if none are asked for.
	most, badLimit := c.pageSize()
	most = cmp.Or(most, c.settings.Limits.Page)
	if c.root.dialect != cdni.V2 { // Another's pages are of triggers.
		most = mostViews
	}
	labels, err := c.server.Cascade.Labels(c.name(), after, most+1)
	if len(labels) > most && c.root.dialect == cdni.V2 {
		c.linkNext("after-label", labels[most-1])
	}
	labels = labels[:min(len(labels), most)]
	for _, label := range labels {
		views = append(views, cdni.View{Filter: cdni.Filter{Label: label}, URL: base + "/labels/" + label})
	}
	return views, cmp.Or(badLimit, err)
}

// linkNext names the next page (RFC 8288). The standards have no pages, so their bodies have no member for it.
func (c *call) linkNext(parameter, value string) {
	query := c.Request().URL.Query()
	query.Set(parameter, value)
	c.header().Set("Link", "<"+c.url(c.root)+strings.TrimPrefix(c.Request().URL.EscapedPath(), c.root.path)+"?"+query.Encode()+`>; rel="next"`)
}

func (c *call) listState() error {
	state, ok := cdni.ParseState(c.Param("state"))
	if !ok {
		return refuse(http.StatusNotFound, fmt.Sprintf("%.40q is not a trigger state", c.Param("state")))
	}
	return c.list(cdni.Filter{State: state})
}

func (c *call) listLabel() error {
	label, err := url.PathUnescape(c.Param("label"))
	if err == nil {
		err = cdni.CheckLabel(label)
	}
	if err != nil {
		return refuse(http.StatusNotFound, "the label "+err.Error())
	}
	return c.list(cdni.Filter{Label: label})
}

// list serves a GET of a filtered collection.
func (c *call) list(f cdni.Filter) error {
	entries, err := c.entries(f)
	if err != nil {
		return err
	}
	return c.writeCollection(c.dialect().MediaTypes().Collection, &cdni.Collection{Filter: f, Triggers: c.urls(entries)}, entries)
}

// pageSize returns zero unless the client has asked for pages. The standards have none, so
// any other client would take the first page for the whole, and miss the triggers that have been open longest.
func (c *call) pageSize() (int, error) {
	preferred, _ := c.preference("maxpagesize")
	asked := cmp.Or(c.QueryParam("limit"), preferred)
	if asked == "" {
		if c.QueryParam("below")+c.QueryParam("after-label") != "" {
			return c.settings.Limits.Page, nil
		}
		return 0, nil
	}
	size, err := strconv.Atoi(asked)
	if err != nil || size < 1 {
		return 0, refuse(http.StatusBadRequest, "the size of a page must be a number above zero")
	}
	return min(size, c.settings.Limits.Page), nil
}

// entries returns a collection or a page of it, in which the oldest is first. The first page has the newest triggers. It
// leaves v2 triggers out of v1 collections, whose clients could not read them. A v2 collection may list both.
func (c *call) entries(f cdni.Filter) ([]store.Entry, error) {
	below, err := uuid.Parse(cmp.Or(c.QueryParam("below"), uuid.Max.String()))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the parameter below is not a trigger's ID; follow the Link of the page before")
	}
	limit, err := c.pageSize()
	if err != nil {
		return nil, err
	}
	edition, states := 0, cdni.States()
	if f.State != "" {
		states = []cdni.State{f.State}
	}
	if c.root.dialect.Edition() == 1 {
		edition = 1
		if f.State != "" {
			states = v1Collections[f.State]
		}
	}
	// A whole collection is read from one snapshot, so that no trigger slips between two states. Its size
	// is known only afterwards, so one that proves too large for its loan is read again with a larger one.
	for most := cmp.Or(limit, smallCollection); ; most *= 8 {
		if err := c.reserveWork(most * bytesPerEntry); err != nil {
			return nil, err
		}
		entries, err := c.server.Cascade.Page(c.name(), f.Label, states, edition, below, most+1)
		if len(entries) > most && limit == 0 {
			continue
		}
		if len(entries) > most {
			entries = entries[:limit]
			c.linkNext("below", entries[limit-1].ID.String())
		}
		slices.Reverse(entries)
		return entries, err
	}
}

func (c *call) urls(entries []store.Entry) iter.Seq[string] {
	bases := [...]string{1: c.url(c.root.of(1)) + "/", 2: c.url(c.root.of(2)) + "/"}
	return func(yield func(string) bool) {
		for _, e := range entries {
			if !yield(bases[e.Edition] + e.ID.String()) {
				return
			}
		}
	}
}

func (c *call) writeCollection(mediaType string, list *cdni.Collection, entries []store.Entry) error {
	list.StaleAfter = c.settings.StaleResourceTime
	list.URL = c.url(c.root) + strings.TrimPrefix(c.Request().URL.Path, c.root.path)
	hash := sha256.New()
	_, _ = fmt.Fprintln(hash, mediaType, list.CDN, list.StaleAfter, list.Views, c.header()["Link"]) // A hash never fails.
	for i := range entries {
		hash.Write(entries[i].ID[:])
	}
	extended := c.extended && list.Triggers != nil
	if extended {
		for i := range entries {
			v, err := c.version(entries[i].ID)
			if err != nil && !errors.Is(err, cascade.ErrNotFound) {
				return err
			}
			_, _ = fmt.Fprintln(hash, v.Revision)
		}
		hash.Write([]byte("extended"))
	}
	c.header().Set(echo.HeaderContentType, mediaType)
	if c.fresh(validators{etag: `"` + hex.EncodeToString(hash.Sum(nil)[:12]) + `"`, modified: time.Now()}) {
		return nil
	}
	c.Response().WriteHeader(http.StatusOK)
	if extended {
		return c.writeExtended(list, entries)
	}
	if err := c.dialect().WriteCollection(c.Response(), list); err != nil {
		return err
	}
	_, err := c.Response().Write(newline)
	return err
}

// writeExtended sends a collection with its triggers, which may be far too much to hold even on disk. So they
// are read as the client takes them, and the IDs of the rest wait in a buffer like any other bytes.
func (c *call) writeExtended(list *cdni.Collection, entries []store.Entry) error {
	// The triggers are the last member, so they go before the end of a collection that has none.
	const end = "]}"
	list.Resources = slices.Values([]cdni.Raw{})
	rest := c.server.transfers.NewBuffer(c.upstream.Name)
	defer rest.Reset()
	if err := c.dialect().WriteCollection(rest, list); err != nil {
		return err
	}
	if _, err := io.CopyN(c.Response(), rest.Reader(), int64(rest.Len()-len(end))); err != nil {
		return err
	}
	rest.Reset()
	for i := range entries {
		if _, err := rest.Write(entries[i].ID[:]); err != nil {
			return err
		}
	}
	c.committed = true
	if err := c.writeTriggers(rest.Reader()); err != nil {
		return err
	}
	_, err := io.WriteString(c.Response(), end+"\n")
	return err
}

// writeTriggers reads IDs to their end, and passes over a trigger that has gone since it was listed.
func (c *call) writeTriggers(ids io.Reader) error {
	for separator := ""; ; {
		c.release()
		if c.out.Len() > budget.Small/2 {
			if err := c.out.Send(); err != nil {
				return err
			}
		}
		var id uuid.UUID
		if _, err := io.ReadFull(ids, id[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := c.writeTrigger(separator, id); err == nil {
			separator = ","
		} else if !errors.Is(err, cascade.ErrNotFound) {
			return err
		}
	}
}

func (c *call) writeTrigger(separator string, id uuid.UUID) error {
	v, err := c.version(id)
	if err != nil {
		return err
	}
	res, err := c.get(id, v)
	if err == nil {
		err = c.extend(res)
	}
	if err == nil {
		_, err = io.WriteString(c.Response(), separator)
	}
	if err != nil {
		return err
	}
	return c.dialectOf(res.Dialect).WriteStatus(c.Response(), res.Trigger, &res.Status)
}
