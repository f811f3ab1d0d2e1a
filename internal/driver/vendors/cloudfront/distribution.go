package cloudfront

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// distributionConfig has the settings that bear on an invalidation.
type distributionConfig struct {
	Aliases   []string   `xml:"Aliases>Items>CNAME"`
	TagHeader string     `xml:"CacheTagConfig>HeaderName"`
	Behaviors []behavior `xml:"CacheBehaviors>Items>CacheBehavior"`
	Default   behavior   `xml:"DefaultCacheBehavior"`
}

// behavior has the cache key of some paths, as a policy or in the older form.
type behavior struct {
	Pattern  string   `xml:"PathPattern"`
	PolicyID string   `xml:"CachePolicyId"`
	Query    string   `xml:"ForwardedValues>QueryString"`
	Keys     []string `xml:"ForwardedValues>QueryStringCacheKeys>Items>Name"`
}

// queryStrings says which parameters a cache key has. The zero value is all.
type queryStrings struct {
	Behavior string   `xml:"QueryStringBehavior"`
	Names    []string `xml:"QueryStrings>Items>Name"`
}

func (q queryStrings) has(name string) bool {
	switch q.Behavior {
	case "none":
		return false
	case "whitelist":
		return slices.Contains(q.Names, name)
	case "allExcept":
		return !slices.Contains(q.Names, name)
	}
	return true
}

// policy is a cache policy, and when it was read.
type policy struct {
	queryStrings
	at time.Time
}

const (
	// policyKept saves each leg a request for every policy that the distribution has.
	policyKept   = 30 * time.Second
	mostPolicies = 128
)

// queriesOf takes all parameters to be in the key if the identity may not read the policy. A URL is then sent only as it was asked for.
func (a *api) queriesOf(ctx context.Context, b behavior) (queryStrings, error) {
	switch {
	case b.PolicyID != "":
	case b.Query == "false":
		return queryStrings{Behavior: "none"}, nil
	case len(b.Keys) > 0:
		return queryStrings{"whitelist", b.Keys}, nil
	default:
		return queryStrings{}, nil
	}
	if p, ok := a.policies.Get(b.PolicyID); ok && time.Since(p.at) < policyKept {
		return p.queryStrings, nil
	}
	said, err := a.ask(ctx, http.MethodGet, "cache-policy/"+url.PathEscape(b.PolicyID), nil)
	if status := purgeapi.StatusOf(err); err != nil && status != http.StatusForbidden && status != http.StatusNotFound && !errors.Is(err, purgeapi.ErrUnreadable) {
		return queryStrings{}, throttling(said, err)
	}
	a.policies.Add(b.PolicyID, policy{said.Queries, time.Now()})
	return said.Queries, nil
}

// throttling gives a refusal that means "too many requests" the status that says so.
func throttling(said document, err error) error {
	if refusal, refused := errors.AsType[*purgeapi.Refusal](err); refused && strings.HasPrefix(said.Code, "Throttling") {
		refusal.Status = http.StatusTooManyRequests
	}
	return err
}

// keying is the cache key of the paths that match.
type keying struct {
	paths *regexp.Regexp
	queryStrings
}

// distribution is what its settings come to.
type distribution struct {
	hasTags, deploying bool
	// keyings are in the order in which CloudFront tries them. The last matches every path.
	keyings []keying
}

var wildcardsToRegex = strings.NewReplacer(`\*`, ".*", `\?`, ".")

func (a *api) Zone(ctx context.Context) (purgeapi.Zone, error) {
	said, err := a.do(ctx, http.MethodGet, "", nil)
	if err != nil {
		return purgeapi.Zone{}, throttling(said, err)
	}
	d := distribution{hasTags: said.Config.TagHeader != "", deploying: said.Status == "InProgress"}
	said.Config.Default.Pattern = "*"
	for _, b := range append(said.Config.Behaviors, said.Config.Default) {
		queries, err := a.queriesOf(ctx, b)
		if err != nil {
			return purgeapi.Zone{}, err
		}
		paths, err := regexp.Compile("(?s)^/" + wildcardsToRegex.Replace(regexp.QuoteMeta(strings.TrimPrefix(b.Pattern, "/"))) + "$")
		if err != nil {
			return purgeapi.Zone{}, purgeapi.ErrUnreadable
		}
		d.keyings = append(d.keyings, keying{paths, queries})
	}
	return purgeapi.Zone{Hosts: append(said.Config.Aliases, said.Domain), Effect: d.effect}, nil
}

func (*api) Effect(t purgeapi.Target) purgeapi.Effect {
	const unread = "the distribution's settings could not be read"
	switch t.Kind {
	case purgeapi.Everything:
		return purgeapi.Effect{}
	case purgeapi.Tag:
		return purgeapi.Effect{Depends: true, Doubt: unread + ", and a purge by tag removes nothing at CloudFront unless they have a CacheTagConfig"}
	}
	return purgeapi.Effect{Depends: true, SideEffect: unread + ", and each path is purged on any other host that it has"}
}

func (d distribution) effect(t purgeapi.Target) (e purgeapi.Effect) {
	switch path, _, hasQuery := strings.Cut(t.Rest, "?"); {
	case t.Kind == purgeapi.Tag && !d.hasTags:
		e.Defeat = "the distribution has no CacheTagConfig, so no object at CloudFront has a tag"
	case t.Kind == purgeapi.Tag && d.deploying:
		e.Doubt = "the distribution's settings have yet to reach every edge, and an object that was cached without CacheTagConfig has no tag"
	case t.Kind == purgeapi.URL && hasQuery: // CloudFront does not say whether it makes a key of the path in an invalidation, so it is sent both.
		if i := slices.IndexFunc(d.keyings, func(k keying) bool { return k.paths.MatchString(path) }); i >= 0 {
			e.Instead = []purgeapi.Target{t, t.WithParameters(d.keyings[i].has)}
		}
	}
	return e
}
