package objectlist

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	hlsHeader    = lazy.Regexp(`^(?:\s*#.*\n)*?\s*#EXTM3U`)
	hlsAttribute = lazy.Regexp(`([A-Za-z0-9_.-]+) *= *(?:"([^"]*)"|([^,]*))`)
	hlsVariable  = lazy.Regexp(`\{\$[A-Za-z0-9_-]+\}`)
	// hlsTag also takes those that vendors have made up without the EXT that a tag should have.
	hlsTag = lazy.Regexp(`^#(EXT|[A-Z][A-Z0-9]*(-[A-Z0-9]+)+:)`)
)

// parseHLS reads a playlist by RFC 8216, section 4.1: a line is a URI or a tag.
// A player's parser will not do. It passes over the tags that it has no use
// for, such as I-frame playlists and all but one EXT-X-MAP, and what it passes
// over would stay in the caches of a purge that is called complete.
func parseHLS(d *document) error {
	if !hlsHeader().Match(d.body[:min(len(d.body), 4<<10)]) {
		return errors.New("it does not start with #EXTM3U")
	}
	p := playlist{document: d, defined: map[string]string{}}
	d.eachLine(p.read)
	if p.awaited {
		d.report(errors.New("it is cut short: its last tag has no URI"))
	}
	// A playlist with no type has dropped segments from its start if it begins at a later number, even once it has ended.
	isMedia := p.segments != "" || bytes.Contains(d.body, []byte("#EXT-X-TARGETDURATION")) && !p.hasVariants
	if isMedia && p.playlistType != "VOD" && (!p.ended || p.playlistType == "" && p.sequence > 1) {
		d.live(strings.TrimRight(p.segments, "0123456789") + wild)
	}
	return nil
}

type playlist struct {
	*document
	defined map[string]string
	// variant describes the playlist that the next URI line names, if it names one, and gap is set if that does not exist.
	variant string
	gap     bool
	// awaited is set after a tag that a URI line must follow.
	awaited bool
	// segments is what the URLs of those on the first one's host all start with.
	segments           string
	playlistType       string
	sequence           uint64
	ended, hasVariants bool
}

func (p *playlist) read(line string) error {
	if !strings.HasPrefix(line, "#") {
		return p.readURI(line)
	}
	if !hlsTag().MatchString(line) {
		return nil
	}
	switch tag, value, _ := strings.Cut(line, ":"); tag {
	case "#EXTINF":
		p.awaited = true
	case "#EXT-X-GAP":
		p.gap = true
	case "#EXT-X-ENDLIST":
		p.ended = true
	case "#EXT-X-PLAYLIST-TYPE":
		p.playlistType = strings.ToUpper(strings.TrimSpace(value))
	case "#EXT-X-MEDIA-SEQUENCE":
		p.sequence, _ = strconv.ParseUint(strings.TrimSpace(value), 10, 64) // One that cannot be read is taken for none.
	case "#EXT-X-BYTERANGE", "#EXT-X-PROGRAM-DATE-TIME": // There may be one for each segment.
	case "#EXT-X-PREFETCH": // It is from before the standard had preload hints.
		p.name(p.location, strings.TrimSpace(value))
	case "#EXT-X-SKIP":
		return errors.New("it is a delta update, which leaves segments out; name the playlist without _HLS_skip")
	case "#EXT-X-DEFINE":
		p.define(attributesOf(value))
	default:
		return p.readLinks(tag, value)
	}
	return nil
}

func (p *playlist) readURI(line string) error {
	variant, gap := p.variant, p.gap
	p.variant, p.gap, p.awaited = "", false, false
	ref, err := p.substitute(line)
	switch path, _, _ := strings.Cut(ref, "?"); {
	case err != nil:
		return err
	case gap:
		p.skip(isGap, resolve(p.location, ref))
	case variant != "" || strings.HasSuffix(path, ".m3u8"):
		p.hasVariants = true
		p.follow(p.location, ref, link{kind: cdni.HLS, rendition: variant, variables: p.defined})
	default:
		p.segment(p.address(p.location, ref))
	}
	return nil
}

const isGap = "it is marked as a gap"

func (p *playlist) segment(href string) {
	if href == "" || !p.add(href, p.rendition) {
		return
	}
	path, _, _ := strings.Cut(href, "?")
	if p.segments == "" { // With one segment, only its folder is known to be the others' too.
		p.segments = path[:strings.LastIndexByte(path, '/')+1]
	} else if start := commonStart(p.segments, path); strings.Count(start, "/") >= len("///") {
		p.segments = start[:strings.LastIndexByte(start, '/')+1]
	}
}

type attribute struct{ name, value string }

type attributes []attribute

func attributesOf(list string) (all attributes) {
	for _, m := range hlsAttribute().FindAllStringSubmatch(list, 256) {
		all = append(all, attribute{strings.ToUpper(m[1]), strings.TrimSpace(m[2] + m[3])})
	}
	return all
}

func (all attributes) get(name string) string {
	for _, a := range all {
		if a.name == name {
			return a.value
		}
	}
	return ""
}

// describe returns a name for a rendition.
func (all attributes) describe(kind string) string {
	words := []string{kind, all.get("NAME"), all.get("LANGUAGE"), all.get("RESOLUTION"), bitrate(all.get("BANDWIDTH"))}
	return renditionName(words...)
}

// define leaves a variable undefined if its source lacks it, so that only the URLs that use it are reported.
func (p *playlist) define(a attributes) {
	if name := a.get("NAME"); name != "" {
		p.defined[name] = a.get("VALUE")
	}
	if value, ok := p.variables[a.get("IMPORT")]; ok {
		p.defined[a.get("IMPORT")] = value
	}
	if name := a.get("QUERYPARAM"); name != "" {
		// Players differ on whether the query is that from before a redirect.
		for _, from := range []string{p.href, p.location} {
			if value, ok := parameter(queryOf(from), name); ok {
				decoded, _ := url.PathUnescape(value) // One that cannot be decoded is used as it is.
				p.defined[name] = cmp.Or(decoded, value)
			}
		}
	}
}

func (p *playlist) substitute(ref string) (string, error) {
	if !strings.Contains(ref, "{$") {
		return ref, nil
	}
	return fill(ref, hlsVariable(), func(use string) (string, bool) {
		value, ok := p.defined[use[len("{$"):len(use)-1]]
		return value, ok
	})
}

// readLinks follows each attribute of a tag that is known to name an object, and reports any other that seems to.
func (p *playlist) readLinks(tag, list string) (unfollowed error) {
	all := attributesOf(list)
	if tag == "#EXT-X-STREAM-INF" {
		p.variant, p.awaited = all.describe("variant"), true
	}
	if first, _, _ := strings.Cut(list, "="); looksLikeLink("", strings.Trim(first, `" `)) {
		return fmt.Errorf("%.60s carries a URI, and is not known", tag)
	}
	for _, a := range all {
		take := p.taker(tag, a.name, all)
		ref, err := p.substitute(a.value)
		switch {
		case take == nil && looksLikeLink(a.name, cmp.Or(ref, a.value)) && !isHLSText(tag, a.name):
			unfollowed = fmt.Errorf("%.60s of %.60s carries a URI, and is not known", a.name, tag)
		case take == nil || a.value == "":
		case err != nil:
			unfollowed = err
		default:
			take(ref)
		}
	}
	return unfollowed
}

// isHLSText reports whether an attribute is one that may look like a URI, and is only a name or a datum.
func isHLSText(tag, name string) bool {
	return name == "KEYFORMAT" || name == "CLASS" || name == "ID" || name == "NAME" || tag == "#EXT-X-SESSION-DATA"
}

// taker returns what to do with the value of an attribute, or nil if it is not known to name an object.
func (p *playlist) taker(tag, name string, all attributes) func(ref string) {
	follow := func(l link) func(string) { return func(ref string) { p.follow(p.location, ref, l) } }
	rendition := func(kind string) func(string) {
		p.hasVariants = true
		return follow(link{kind: cdni.HLS, rendition: all.describe(kind), variables: p.defined})
	}
	key := func(ref string) { p.key(p.location, ref) }
	switch strings.TrimPrefix(tag, "#EXT-X-") + " " + name {
	case "MEDIA URI":
		return rendition(strings.ToLower(all.get("TYPE")))
	case "I-FRAME-STREAM-INF URI":
		return rendition("I-frames")
	case "IMAGE-STREAM-INF URI":
		return rendition("thumbnails")
	case "RENDITION-REPORT URI":
		return follow(link{kind: cdni.HLS, rendition: "reported renditions", variables: p.variables, beside: true})
	case "DATERANGE X-ASSET-URI":
		return follow(link{kind: cdni.HLS, rendition: interstitials})
	case "DATERANGE X-ASSET-LIST":
		return follow(assetList())
	case "CONTENT-STEERING SERVER-URI":
		return follow(steering())
	case "KEY URI", "SESSION-KEY URI":
		return key
	case "MAP URI", "PART URI", "PRELOAD-HINT URI", "SESSION-DATA URI":
		if all.get("GAP") == "YES" {
			return func(ref string) { p.skip(isGap, resolve(p.location, ref)) }
		}
		if all.get("TYPE") == "KEY" {
			return key
		}
		return func(ref string) { p.name(p.location, ref) }
	}
	return nil
}
