package conformance

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// version is one body that a path has had.
type version struct {
	body  string
	since time.Time
}

func (s *server) show(x *exchange, status int, t *trigger) {
	shown := either(s, object{s.trigger: encode(t.asked)}, maps.Clone(t.asked))
	shown[either(s, "status", "state")], shown["etime"] = encode(t.state), encode(t.created.Unix()+4)
	shown["ctime"], shown["mtime"] = encode(t.created.Unix()), encode(t.changed.Unix())
	if s.v2 {
		shown["total-objects-count"] = encode(0)
	}
	if t.errors != nil {
		shown[s.errorList] = encode(t.errors)
	}
	switch {
	case s.is("never moves mtime"):
		shown["mtime"] = shown["ctime"]
	case s.is("moves ctime"):
		shown["ctime"] = shown["mtime"]
	case s.is("shows its own PID in cdn-path") && s.v2:
		shown["cdn-path"] = encode(append(slices.Clip(t.path), serverPID))
	case s.is("reverses cdn-path") && s.v2:
		shown["cdn-path"] = encode(reversed(t.path))
	case s.is("reverses labels") && t.labels() != nil:
		shown["labels"] = encode(reversed(t.labels()))
	case s.is("keeps one label") && t.labels() != nil:
		shown["labels"] = encode(t.labels()[:1])
	case strings.HasPrefix(s.quirk, "forgets the member "):
		delete(shown, strings.TrimPrefix(s.quirk, "forgets the member "))
	}
	s.reply(x, status, t.link, s.statusType, shown)
}

func reversed(list []string) []string {
	list = slices.Clone(list)
	slices.Reverse(list)
	return list
}

// reply answers with a representation and its validators, or with 304.
func (s *server) reply(x *exchange, status int, path, ptype string, shown object) {
	body, versions := string(encode(shown)), s.versions[path]
	if len(versions) == 0 || versions[len(versions)-1].body != body {
		versions = append(versions, version{body, time.Now()})
		s.versions[path] = versions
	}
	kind := "trigger"
	if ptype != s.statusType {
		kind = "collection"
	}
	tag, since := fmt.Sprintf(`"%d"`, len(versions)), versions[len(versions)-1].since
	switch {
	case s.is("never changes a " + kind + "'s ETag"), s.is("never changes the root's ETag") && path == rootPath,
		s.is("never changes the ETag of a label's collection") && strings.Contains(path, "/label/"),
		s.is("never changes the ETag of a state's collection") && strings.Contains(path, "/state/"):
		tag = `"1"`
	case s.is("makes an ETag from a collection's length") && shown[s.list] != nil:
		tag = fmt.Sprintf(`"%d"`, len(as[[]string](shown[s.list])))
	case s.is("has weak ETags"):
		tag = "W/" + tag
	case s.is("never changes a " + kind + "'s Last-Modified"):
		since = versions[0].since
	}
	x.header.Set("Content-Type", "application/cdni; ptype="+ptype)
	x.header.Set("Cache-Control", "max-age=1")
	x.header.Set("ETag", tag)
	x.header.Set("Last-Modified", since.UTC().Format(http.TimeFormat))
	given := x.Header.Get("If-None-Match")
	date, err := http.ParseTime(x.Header.Get("If-Modified-Since"))
	switch {
	case given == tag, given == "" && err == nil && date.Unix() >= since.Unix(), given == `"1"` && s.is("honours a "+kind+"'s old ETag"):
		x.status = http.StatusNotModified
	case x.Method == http.MethodHead:
		x.status = status
	default:
		x.status, x.body = status, body
	}
}

func (s *server) showCollection(x *exchange, who string) {
	kind, value, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(x.URL.Path, rootPath), "/by/"), "/")
	var links, labels []string
	for _, t := range s.triggers {
		if t.owner != who && !s.is("shares the collections by "+kind) || t.deleted && !s.listsDeleted(t, kind) {
			continue
		}
		if labels = append(labels, t.labels()...); s.files(t, kind, value) {
			links = append(links, t.link)
		}
	}
	shown, ptype := object{s.list: encode(append([]string{}, links...))}, either(s, "ci-trigger-collection", "ci-trigger-collection.v2")
	switch {
	case kind == "":
		ptype = s.rootType
		s.addIndex(shown, slices.Compact(slices.Sorted(slices.Values(labels))))
	case !s.v2:
		shown["staleresourcetime"] = encode(int(s.keeps().Seconds()))
	case value != "":
		shown["filter-type"], shown["filter-value"] = encode(kind), encode(value)
	}
	s.reply(x, http.StatusOK, x.URL.Path, ptype, shown)
}

func (s *server) listsDeleted(t *trigger, kind string) bool {
	return s.is("keeps deleted triggers in the collections by "+kind) ||
		s.is("expires triggers soon, and still lists them") && t.finished() && time.Since(t.changed) > s.keeps()
}

// files reports whether a trigger is in a collection.
func (s *server) files(t *trigger, kind, value string) bool {
	home := either(s, cmp.Or(map[string]string{"processed": "complete", "cancelling": "active", "cancelled": "failed"}[t.state], t.state), t.state)
	switch {
	case s.is("does not filter by " + kind), s.is("does not filter the collection of " + value):
		return true
	case kind == "state" && s.is("files no trigger that is "+t.state), kind != "state" && s.is("lists no trigger that is "+t.state):
		return false
	case kind == "state" && s.is("files cancelled triggers as complete") && t.state == "cancelled":
		return value == "complete"
	case kind == "state":
		return value == home
	case kind != "label":
		return true
	case s.is("files by the first label only"):
		return slices.Index(t.labels(), value) == 0
	case s.is("files by a label's key"):
		value, _, _ = strings.Cut(value, "=")
		fallthrough
	case s.is("files by a label's beginning"):
		return slices.ContainsFunc(t.labels(), func(label string) bool { return strings.HasPrefix(label, value) })
	}
	return slices.Contains(t.labels(), value)
}

func (s *server) addIndex(root object, labels []string) {
	root["cdn-id"], root["staleresourcetime"] = encode(serverPID), encode(int(s.keeps().Seconds()))
	link := func(kind, value string) string { return rootPath + "/by/" + kind + "/" + value }
	if !s.v2 {
		for _, state := range []string{"pending", "active", "complete", "failed"} {
			if !s.is("has no filtered collections") {
				root["coll-"+state] = encode(link("state", state))
			}
		}
		return
	}
	views := []object{{"collection-uri": encode(link("all", ""))}}
	for i, values := range [][]string{v2States, labels} {
		kind, own := []string{"state", "label"}[i], []object{}
		for _, value := range values {
			views = append(views, object{"filter-type": encode(kind), "filter-value": encode(value), "collection-uri": encode(link(kind, value))})
			own = append(own, object{kind: encode(value), "uri": encode(link(kind, value))})
		}
		if s.dialect == cdni.SVTA {
			root["coll-"+kind] = encode(own)
		}
	}
	if s.dialect == cdni.V2 {
		root["collections"] = encode(views)
		delete(root, s.list)
	}
}
