package fake

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/dropin"
	"github.com/tcdn/tcdn/internal/lazy"
)

// cloudFront has its routes, members and error codes from the AWS SDK for Go, which is made from CloudFront's Smithy model. What
// a path finds is from the developer guide ("What you need to know when invalidating paths"), and its rates are from "Quotas".
// That tags need a CacheTagConfig is from its page on invalidating tags. That a path is not made into a key is a cautious guess.
var cloudFront = api{
	Keys: "distribution: D1, access-key-id: AKID, secret-access-key: " + Secret, Serve: serveCloudFront, RequestIDHeader: "X-Amzn-Requestid",
	// A path finds its object only with no needless escape, and with no signature.
	Key: func(o cacheKey, _ http.Header, q Quirks) cacheKey {
		if q.Has("CachePolicy") && strings.HasPrefix(o.Rest, "/img/") {
			o.Rest = o.Keeping(func(name string) bool { return name == "v" })
		} else if q.Has("no QueryString") {
			o.Rest = o.Path()
		}
		if strings.Contains(o.Rest, "Key-Pair-Id=") {
			o.Rest = strings.TrimRight(signedPart().ReplaceAllString(o.Rest, ""), "?&")
		}
		path := needlessEscape().ReplaceAllStringFunc(o.Path(), func(escape string) string {
			plain, _ := url.PathUnescape(escape) // It is one.
			return plain
		})
		return cacheKey{Rest: path + o.Rest[len(o.Path()):]}
	},
}

var (
	signedPart     = lazy.Regexp(`\b(Expires|Policy|Signature|Key-Pair-Id)=[^&]*&?`)
	needlessEscape = lazy.Regexp(`(?i)%(2[146-9b-e]|3[0-9abd]|4[0-9a-f]|5[0-9af]|6[1-9a-f]|7[0-9a])`)
	// plainPath has no character that RFC 1738 calls unsafe.
	plainPath = lazy.Regexp(`^[/#][A-Za-z0-9!$%&'()+,./:;=?@_-]*\*?$`)
)

func refuseAsCloudFront(x *exchange, status int, code string) {
	x.Answer(status, "<ErrorResponse><Error><Type>Sender</Type><Code>"+code+"</Code><Message>see the code</Message></Error><RequestId>"+RequestID+"</RequestId></ErrorResponse>")
}

func serveCloudFront(x *exchange) {
	more, known := strings.CutPrefix(x.RequestURI, "/2020-05-31/distribution/D1")
	switch j := x.Job(func(j *job) bool { return more == fmt.Sprint("/invalidation/I", j.ID) }); {
	case !x.IsSigned(dropin.AWSSignature, "AKID") || !strings.Contains(x.Header.Get("Authorization"), "/us-east-1/"):
		refuseAsCloudFront(x, http.StatusForbidden, "SignatureDoesNotMatch")
	case x.Denied():
		refuseAsCloudFront(x, http.StatusForbidden, "AccessDenied")
	case x.Is(http.MethodGet, "/2020-05-31/cache-policy/P1"):
		x.Answer(http.StatusOK, "<CachePolicy><Id>P1</Id><CachePolicyConfig><ParametersInCacheKeyAndForwardedToOrigin><QueryStringsConfig>"+
			"<QueryStringBehavior>whitelist</QueryStringBehavior><QueryStrings><Quantity>1</Quantity><Items><Name>v</Name></Items></QueryStrings>"+
			"</QueryStringsConfig></ParametersInCacheKeyAndForwardedToOrigin></CachePolicyConfig></CachePolicy>")
	case !known:
		refuseAsCloudFront(x, http.StatusNotFound, "NoSuchDistribution")
	case x.Method == http.MethodPost && more == "/invalidation":
		invalidateCloudFront(x)
	case x.Method == http.MethodGet && more == "":
		x.Answer(http.StatusOK, "<Distribution><Id>D1</Id><Status>Deployed</Status><DomainName>d1.cloudfront.net</DomainName><DistributionConfig>"+
			distributionConfig(x)+"</DistributionConfig></Distribution>")
	case x.Method == http.MethodGet && j != nil:
		describeCloudFrontJob(x, http.StatusOK, j)
	default:
		refuseAsCloudFront(x, http.StatusNotFound, "NoSuchInvalidation")
	}
}

func distributionConfig(x *exchange) string {
	config := fmt.Sprintf("<Aliases><Quantity>%d</Quantity><Items><CNAME>%s</CNAME></Items></Aliases>"+
		"<DefaultCacheBehavior><ForwardedValues><QueryString>%t</QueryString></ForwardedValues></DefaultCacheBehavior>",
		len(x.Domains), strings.Join(x.Domains, "</CNAME><CNAME>"), !x.Has("no QueryString"))
	if x.Has("CachePolicy") {
		config += "<CacheBehaviors><Quantity>1</Quantity><Items><CacheBehavior><PathPattern>img/*</PathPattern><CachePolicyId>P1</CachePolicyId></CacheBehavior></Items></CacheBehaviors>"
	}
	if !x.Has("no CacheTagConfig") {
		config += "<CacheTagConfig><HeaderName>Cache-Tag</HeaderName></CacheTagConfig>"
	}
	return config
}

func invalidateCloudFront(x *exchange) {
	asked, err := dropin.ReadInvalidationBatch(x.Body)
	if e, malformed := errors.AsType[*dropin.Error](err); malformed {
		refuseAsCloudFront(x, e.Status, e.Code)
		return
	}
	named, earlier := asked.Paths, x.Job(func(j *job) bool { return j.Key == asked.CallerReference })
	x.Values = named
	switch {
	case !bytes.Contains(x.Body, []byte(`xmlns="http://cloudfront.amazonaws.com/doc/2020-05-31/"`)):
		refuseAsCloudFront(x, http.StatusBadRequest, "MalformedInput")
	case x.TooMany(3000):
		refuseAsCloudFront(x, http.StatusRequestEntityTooLarge, "BatchTooLarge")
	case x.Disliked() || !allOf(named, func(p string) bool { return len(p) <= 4000 && plainPath().MatchString(p) }):
		refuseAsCloudFront(x, http.StatusBadRequest, "InvalidArgument")
	case earlier != nil && slices.Equal(earlier.Values, named):
		describeCloudFrontJob(x, http.StatusCreated, earlier)
	case earlier != nil:
		refuseAsCloudFront(x, http.StatusConflict, "InvalidationBatchAlreadyExists")
	case !cloudFrontHasRoom(x):
		refuseAsCloudFront(x, http.StatusBadRequest, "TooManyInvalidationsInProgress")
	case !x.Allows("paths", len(named)-wildcards(named), 150, time.Second, 150) || !x.Allows("wildcards", wildcards(named), 1, time.Second, 1):
		refuseAsCloudFront(x, http.StatusBadRequest, "Throttling")
	default:
		describeCloudFrontJob(x, http.StatusCreated, x.Begin(asked.CallerReference, func(o cacheKey) bool {
			return slices.ContainsFunc(named, func(p string) bool { return p == "#"+o.Tag() && !x.Has("no CacheTagConfig") || matches(p, o.Rest) })
		}))
	}
}

func wildcards(named []string) (n int) {
	for _, p := range named {
		n += strings.Count(p, "*")
	}
	return n
}

// cloudFrontHasRoom has the limits of the guide's earlier editions, on what may be in progress. The API still has their error.
func cloudFrontHasRoom(x *exchange) bool {
	open := slices.Clone(x.Values)
	for _, j := range x.Jobs() {
		if !j.Done {
			open = append(open, j.Values...)
		}
	}
	return wildcards(open) <= 15 && len(open)-wildcards(open) <= 3000
}

func describeCloudFrontJob(x *exchange, status int, j *job) {
	state := "InProgress"
	if j.Done {
		state = "Completed"
	}
	x.Answer(status, fmt.Sprintf(`<?xml version="1.0"?><Invalidation><Id>I%d</Id><Status>%s</Status></Invalidation>`, j.ID, state))
}
