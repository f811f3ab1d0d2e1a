package endcdn

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

const allTriggers, labelled = "/all", "/labels/"

// filterAt returns the filter of the collection at a path below a root, if there is one there.
// It takes the Open Caching API's paths too, which its clients do not look up in the index.
func filterAt(path string) (cdni.Filter, bool) {
	for _, folder := range []string{labelled, "/label/"} {
		if label, ok := strings.CutPrefix(path, folder); ok {
			return cdni.Filter{Label: label}, true
		}
	}
	state, ok := cdni.ParseState(strings.TrimPrefix(strings.TrimPrefix(path, "/state"), "/"))
	return cdni.Filter{State: state}, ok || path == "" || path == allTriggers
}

// collectionFor returns the state whose collection has the triggers in a state. RFC 8007 has only four (section 3).
func (e *Edge) collectionFor(state cdni.State) cdni.State {
	shared := map[cdni.State]cdni.State{cdni.Processed: cdni.Complete, cdni.Cancelling: cdni.Active, cdni.Cancelled: cdni.Failed}
	if home, ok := shared[state]; ok && e.Dialect.Edition() == 1 {
		return home
	}
	return state
}

func (e *Edge) list(w http.ResponseWriter, r *http.Request, root string, f cdni.Filter) {
	var links, labels []string
	for _, j := range e.jobs {
		if j.Deleted {
			continue
		}
		if (f.State == "" || f.State == e.collectionFor(j.Status.State)) && (f.Label == "" || slices.Contains(j.Trigger.Labels, f.Label)) {
			links = append(links, j.link(root))
		}
		labels = append(labels, j.Trigger.Labels...)
	}
	list := &cdni.Collection{CDN: e.PID, StaleAfter: 24 * time.Hour, Filter: f, Triggers: slices.Values(links), Views: []cdni.View{{URL: root + allTriggers}}}
	for _, s := range cdni.States() {
		list.Views = append(list.Views, cdni.View{Filter: cdni.Filter{State: s}, URL: root + "/" + string(s)})
	}
	for _, label := range slices.Compact(slices.Sorted(slices.Values(labels))) {
		list.Views = append(list.Views, cdni.View{Filter: cdni.Filter{Label: label}, URL: root + labelled + url.PathEscape(label)})
	}
	mediaType := e.Dialect.MediaTypes().Collection
	if e.Dialect == cdni.V2 && r.URL.Path == root {
		list.Triggers, mediaType = nil, e.Dialect.MediaTypes().Index
	}
	var body bytes.Buffer
	err := e.Dialect.WriteCollection(&body, list)
	reply(w, r, http.StatusOK, mediaType, body.Bytes(), err)
}
