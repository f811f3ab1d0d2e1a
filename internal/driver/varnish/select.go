package varnish

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/driver/pcre"
	"github.com/tcdn/tcdn/rewrite"
)

// The tags that the VCL gives an object whose own tags it has no room for, and one whose URL has been moved or cut.
const anyTag, movedTag = "*", "?"

// addBan tests only obj.*, so that the lurker clears it. host is empty for many.
func (p *purges) addBan(host, names string, more ...string) {
	order := purge{host: host, via: host, ban: strings.Join(append([]string{"obj.http.Tcdn-Url ~ " + names}, more...), " && ")}
	if host == "" || host[0] == '*' {
		order.host, order.via = "*", ""
	}
	*p = append(*p, order)
}

// addTags takes the objects under a prefix that have one of some tags. xkey knows those of a whole host, and any other prefix needs a ban.
func (p *purges) addTags(own rewrite.Prefix, tags ...string) {
	if own.ManyHosts() || own.Path() != "/" {
		p.banTags(own, "X-HashTwo ~ #", tags)
		return
	}
	for _, tag := range tags {
		p.addKey(own.Host(), own.Host()+"#"+tag)
	}
}

// banTags takes the start of a test, up to where a tag begins.
func (p *purges) banTags(own rewrite.Prefix, test string, tags []string) {
	for len(tags) > 0 {
		count := 0
		for size := 0; count < len(tags) && size+len(tags[count]) <= maxKeys/5; count++ { // A character may take four.
			size += len(tags[count]) + 1
		}
		p.addBan(own.Host(), pcre.Under(own), "obj.http."+test+pcre.AnyOf(tags[:count])+`(?![^\x20,])`)
		tags = tags[count:]
	}
}

func byTag(b *fleet.Batch, now *purges) (looks []look) {
	tags, items := b.Tags()
	if tags == nil {
		return nil
	}
	tags = append(tags, anyTag)
	for _, own := range b.Own {
		now.addTags(own, tags...)
		if own.ManyHosts() {
			continue
		}
		// Objects that an alias shares may have been fetched under the other host, or in another folder.
		looks = append(looks, look{driver.View{Host: own.Host(), Target: driver.AsRequested(own.Path()) + probeName}, items, func(name string, more *purges) error {
			if there, err := rewrite.ParsePrefix(name[:strings.LastIndex(name, "/")+1]); err == nil && there != own && strings.HasSuffix(strings.ToLower(name), strings.ToLower(probeName)) {
				more.addTags(there, tags...)
			}
			return nil
		}})
	}
	return looks
}

// byLateTag is for a VCL that writes xkey after tcdn.vcl has read it.
func byLateTag(b *fleet.Batch, more *purges) {
	tags, _ := b.Tags()
	for _, own := range b.Own {
		more.banTags(own, `xkey ~ (?:^|[\x20,])`, tags)
	}
}

// probeQuery shows whether a VCL sorts queries or drops them.
const probeQuery = "?b=1&a=2"

const errMoved = fleet.Unconfirmed("a Varnish changes these URLs in a way that a pattern cannot follow, so it may have missed copies; purge them by URL or by tag")

func byMatch(b *fleet.Batch, now *purges) (looks []look) {
	var moved rewrite.Scope
	for i, item := range b.OfType(cdni.Pattern, cdni.Regex) {
		expr, _ := pcre.Of(item.Spec) // Check has passed it.
		host, folder := pcre.StartOf(item.Spec)
		now.addBan(host, expr)
		whole, err := rewrite.ParsePrefix(host)
		if err != nil {
			moved = append(moved, b.Own...)
			continue
		}
		moved = append(moved, b.Own.Intersect(rewrite.Scope{whole})...)
		v := driver.View{Host: host, Target: folder + probeName}
		if !item.Match.IgnoresQuery() {
			v.Target += probeQuery
		}
		looks = append(looks, look{v, []int{i}, func(name string, more *purges) error { return banRenamed(item.Spec, host+folder, name, more) }})
	}
	for i, own := range moved {
		if !slices.Contains(moved[:i], own) {
			now.addTags(own, movedTag)
		}
	}
	return looks
}

// banRenamed follows a VCL that gives a folder another name or host, or puts it in lower case. name is what has become of the probe in that folder.
func banRenamed(item cdni.Spec, folder, name string, more *purges) error {
	at := strings.LastIndex(strings.ToLower(name), "/"+strings.ToLower(probeName))
	if at < 0 {
		return errMoved
	}
	root, word, added := name[:at+1], name[at+1:][:len(probeName)], name[at+1+len(probeName):]
	if word != probeName {
		item.Match.CaseSensitive = new(false)
	}
	var caveat error
	// What ends in a wildcard still matches with a slash or an extension added.
	if open := strings.HasSuffix(item.Match.Expr, "*"); item.Match.IgnoresQuery() && added != "" && !open || !item.Match.IgnoresQuery() && added != probeQuery {
		caveat = errMoved
	}
	if root == folder && word == probeName {
		return caveat
	}
	rule, err := rewrite.ParseRule(folder, root)
	if err != nil {
		return errMoved
	}
	exprs, err := rewritten(item, rewrite.New(rewrite.Scope{rule.From()}, nil, []rewrite.Rule{rule}))
	host, _ := split(root)
	for i := 0; err == nil && i < len(exprs); i++ {
		var expr string
		item.Match.Expr = exprs[i]
		expr, err = pcre.Of(item)
		if err == nil {
			more.addBan(host, expr)
		}
	}
	if err != nil {
		return errMoved
	}
	return caveat
}

func rewritten(item cdni.Spec, m *rewrite.Map) ([]string, error) {
	if item.Type == cdni.Pattern {
		p, err := rewrite.ParsePattern(item.Match)
		if err != nil {
			return nil, err
		}
		return m.Pattern(p)
	}
	r, err := rewrite.ParseRegex(item.Match)
	if err != nil {
		return nil, err
	}
	return m.Regex(r)
}
