package plan

import (
	"cmp"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// zoneSpan is how far behind UTC a local clock may be.
const zoneSpan = 12 * time.Hour

// Directives is what a trigger's extensions ask of tcdn itself.
type Directives struct {
	Window        store.Window
	Priority      int
	Prerequisites []string
	// Timing and Ordering are the indexes of the time and execution policies.
	Timing, Ordering []int
	// tagsWithin is nil unless CCIDs are kept to some hosts.
	tagsWithin rewrite.Scope
	// understood has, for each extension, whether it could be read.
	understood []bool
}

var errUnknownExtension = errors.New("unknown extension")

// readDirectives calls refuse for each extension that keeps the trigger from
// running anywhere. One that tcdn merely does not know is not among them: tcdn
// holds no content, and a downstream may know it (v2, "Enforcement Options").
func readDirectives(extensions []cdni.Extension, refuse func(i int, cause string)) Directives {
	d := Directives{understood: make([]bool, len(extensions))}
	for i, e := range extensions {
		if e.IsIncomprehensible() {
			if e.IsMandatory() {
				refuse(i, "an extension that is mandatory to enforce is marked incomprehensible, so no CDN may carry the trigger out")
			}
			continue
		}
		err := d.read(i, e)
		d.understood[i] = err == nil
		if err != nil && !errors.Is(err, errUnknownExtension) && e.IsMandatory() {
			refuse(i, string(e.Type)+": "+err.Error())
		}
	}
	return d
}

func (d *Directives) read(i int, e cdni.Extension) error {
	switch e.Type {
	case cdni.LocationPolicy:
		return e.CheckLocations()
	case cdni.Takedown:
		d.Priority = cdni.MostUrgent
		return nil
	case cdni.TagsWithin:
		hosts, err := withinOf(e)
		if err == nil {
			d.tagsWithin = append(d.tagsWithin, hosts...)
		}
		return err
	case cdni.ExecutionPolicy:
		x, err := e.Execution()
		if err == nil {
			d.Priority, d.Prerequisites = cmp.Or(d.Priority, x.Priority), append(d.Prerequisites, x.Prerequisites...)
			d.Ordering = append(d.Ordering, i)
		}
		return err
	case cdni.TimePolicy:
		w, err := e.Window()
		if err == nil {
			d.narrow(w, e.IsMandatory())
			d.Timing = append(d.Timing, i)
		}
		return err
	}
	return errUnknownExtension
}

// narrow takes in a window. Missing one that is optional fails nothing.
func (d *Directives) narrow(w cdni.Window, mandatory bool) {
	start, end := store.At(w.Start), store.At(w.End)
	if w.Local {
		d.Window.Latest = max(d.Window.Latest, max(start, end).Add(zoneSpan))
		return
	}
	d.Window.Start, d.Window.Latest = max(d.Window.Start, start), max(d.Window.Latest, start, end)
	if mandatory && end != 0 {
		d.Window.End = min(cmp.Or(d.Window.End, end), end)
	}
}

// extensionsFor returns the extensions to send to a downstream; whether tcdn
// must keep the time window for it; and the indexes of those that are mandatory
// and that neither can enforce. An optional one that it cannot take is left
// out, which is what it would be allowed to do itself.
func (s *screened) extensionsFor(can cdni.Capabilities) (out []cdni.Extension, held bool, unenforced []int) {
	for i, e := range s.Extensions {
		e.Sent = nil
		supported, enforcedHere := slices.Contains(can.Extensions, e.Type), false
		switch {
		case e.Type == cdni.TagsWithin: // Its hosts are under the upstream's names.
			supported, enforcedHere = false, true
		case !s.understood[i]:
			supported = can.OtherExtensions || slices.ContainsFunc(can.Extensions, func(t cdni.ExtensionType) bool { return strings.EqualFold(string(t), string(e.Type)) })
			if !e.IsSafe() {
				e.Incomprehensible = new(true)
			}
		case e.Type == cdni.ExecutionPolicy:
			// Prerequisites name tcdn's own resources, and its lanes keep to priorities.
			var more bool
			e, more = e.WithoutPrerequisites()
			supported, enforcedHere = supported && more, true
		case e.Type == cdni.Takedown:
			// It goes on as optional, so that a CDN which does not know it still purges.
			e.MandatoryToEnforce, supported, enforcedHere = new(false), supported || can.OtherExtensions, true
		case e.Type == cdni.TimePolicy:
			w, _ := e.Window() // It has been understood.
			open := w.Start.IsZero() || w.End.IsZero()
			supported = supported && (can.LocalWindows || !w.Local) && (can.OpenWindows || !open)
			enforcedHere = !w.Local
			held = held || enforcedHere && !supported
		}
		if supported {
			out = append(out, e)
		} else if !enforcedHere && e.IsMandatory() {
			unenforced = append(unenforced, i)
		}
	}
	return out, held, unenforced
}

const unfiltered = "filter-object-policy applies to a list, and this downstream CDN would get the list's URLs in its place; " +
	"tcdn cannot apply the filter itself, so send the URLs that it selects"

// listFilters returns the indexes of the mandatory extensions that pick from what a list names. The Open Caching API
// has one. It means nothing beside plain URLs, so a trigger would be widened if its lists were expanded.
func (s *screened) listFilters() (filters []int) {
	for i, e := range s.Extensions {
		if e.IsMandatory() && strings.EqualFold(string(e.Type), "filter-object-policy") {
			filters = append(filters, i)
		}
	}
	return filters
}

// IDOf returns the trigger that a URL names, by its last segment. Origins are
// not compared, since a proxy in front may have given tcdn another.
func IDOf(link string) (uuid.UUID, error) {
	if u, err := url.Parse(link); err == nil {
		text := path.Base(u.Path)
		if id, err := uuid.Parse(text); err == nil && id.String() == text {
			return id, nil
		}
	}
	return uuid.UUID{}, store.ErrNotFound
}
