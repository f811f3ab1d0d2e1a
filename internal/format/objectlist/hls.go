package objectlist

import (
	"bytes"
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

var (
	hlsAttribute = regexp.MustCompile(`([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))`)
	hlsVariable  = regexp.MustCompile(`\{\$[A-Za-z0-9_-]+\}`)
)

// hlsLinks says what the URI attribute of each tag names.
var hlsLinks = map[string]cdni.ObjectType{
	"#EXT-X-MEDIA": cdni.HLS, "#EXT-X-I-FRAME-STREAM-INF": cdni.HLS, "#EXT-X-IMAGE-STREAM-INF": cdni.HLS,
	"#EXT-X-MAP": cdni.Single, "#EXT-X-PART": cdni.Single, "#EXT-X-SESSION-DATA": cdni.Single,
}

// parseHLS reads a playlist by RFC 8216, section 4.1: a line is a URI or a tag.
// A player's parser will not do. It passes over the tags that it has no use
// for, such as I-frame playlists and all but one EXT-X-MAP, and what it passes
// over would stay in the caches of a purge that is called complete.
func parseHLS(body []byte, base string, emit emitter) error {
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("#EXTM3U")) {
		return errors.New("it does not start with #EXTM3U")
	}
	_, rawQuery, _ := strings.Cut(base, "?")
	query, _ := url.ParseQuery(rawQuery) // What can be read of it will do.
	p := playlist{base: base, query: query, emit: emit, variables: map[string]string{}}
	if err := eachLine(body, p.read); err != nil || !p.awaited {
		return err
	}
	return errors.New("it is cut short: its last tag has no URI")
}

type playlist struct {
	base      string
	query     url.Values
	emit      emitter
	variables map[string]string
	// next is what the next URI line names, and gap is set if it does not exist.
	next cdni.ObjectType
	gap  bool
	// awaited is set after a tag that a URI line must follow.
	awaited bool
}

func (p *playlist) read(line string) error {
	if !strings.HasPrefix(line, "#") {
		kind, gap := p.next, p.gap
		if p.next, p.gap, p.awaited = "", false, false; gap {
			return nil
		}
		return p.link(line, entry{Object: cdni.Object{Type: kind}})
	}
	tag, list, _ := strings.Cut(line, ":")
	switch tag {
	case "#EXT-X-STREAM-INF":
		p.next, p.awaited = cdni.HLS, true
	case "#EXTINF":
		p.awaited = true
	case "#EXT-X-GAP":
		p.gap = true
	case "#EXT-X-DEFINE":
		a := attributes(list)
		if name := a["QUERYPARAM"]; p.query.Has(name) {
			p.variables[name] = p.query.Get(name)
		} else if name := a["NAME"]; name != "" {
			p.variables[name] = a["VALUE"]
		}
	case "#EXT-X-KEY", "#EXT-X-SESSION-KEY":
		return p.link(attributes(list)["URI"], entry{ifOwned: true})
	default:
		if kind, ok := hlsLinks[tag]; ok {
			return p.link(attributes(list)["URI"], entry{Object: cdni.Object{Type: kind}})
		}
	}
	return nil
}

func attributes(list string) map[string]string {
	all := map[string]string{}
	for _, m := range hlsAttribute.FindAllStringSubmatch(list, -1) {
		all[m[1]] = m[2] + m[3]
	}
	return all
}

func (p *playlist) link(ref string, e entry) (err error) {
	if ref == "" {
		return nil
	}
	ref, err = fill(ref, hlsVariable, func(use string) (string, bool) {
		value, ok := p.variables[use[2:len(use)-1]]
		return value, ok
	})
	if err != nil {
		return err
	}
	e.Href = resolve(p.base, ref)
	return p.emit(e)
}
