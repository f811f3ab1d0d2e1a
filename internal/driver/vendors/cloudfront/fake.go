package cloudfront

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/format/dropin"
	"github.com/tcdn/tcdn/internal/lazy"
)

// standIn has its routes, members and error codes from the AWS SDK for Go, which is made from CloudFront's Smithy model. What
// a path finds is from the developer guide ("What you need to know when invalidating paths"), and its rates are from "Quotas".
// That tags need a CacheTagConfig is from its page on invalidating tags. That a path is not made into a key is a cautious guess.
var standIn = fake.API{
	Keys: "distribution: D1, access-key-id: AKID, secret-access-key: " + fake.Secret, Serve: serveFake, RequestIDHeader: "X-Amzn-Requestid",
	// A path finds its object only with no needless escape, and with no signature.
	Key: func(o fake.Object, _ http.Header, q fake.Quirks) fake.Object {
		if q.Has("CachePolicy") && strings.HasPrefix(o.Rest, "/img/") {
			o.Rest = o.Keeping(func(name string) bool { return name == "v" })
		} else if q.Has("no QueryString") {
			o.Rest = o.Path()
		}
		if strings.Contains(o.Rest, "Key-Pair-Id=") {
			o.Rest = strings.TrimRight(signedPart().ReplaceAllString(o.Rest, ""), "?&")
		}
		path := needless().ReplaceAllStringFunc(o.Path(), func(escape string) string {
			plain, _ := url.PathUnescape(escape) // It is one.
			return plain
		})
		return fake.Object{Rest: path + o.Rest[len(o.Path()):]}
	},
}

var (
	signedPart = lazy.Regexp(`\b(Expires|Policy|Signature|Key-Pair-Id)=[^&]*&?`)
	needless   = lazy.Regexp(`(?i)%(2[146-9b-e]|3[0-9abd]|4[0-9a-f]|5[0-9af]|6[1-9a-f]|7[0-9a])`)
	// plainPath has no character that RFC 1738 calls unsafe.
	plainPath = lazy.Regexp(`^[/#][A-Za-z0-9!$%&'()+,./:;=?@_-]*\*?$`)
)

func refuse(x *fake.Exchange, status int, code string) {
	x.Answer(status, "<ErrorResponse><Error><Type>Sender</Type><Code>"+code+"</Code><Message>see the code</Message></Error><RequestId>"+fake.RequestID+"</RequestId></ErrorResponse>")
}

func serveFake(x *fake.Exchange) {
	more, known := strings.CutPrefix(x.RequestURI, "/2020-05-31/distribution/D1")
	switch j := x.Job(func(j *fake.Job) bool { return more == fmt.Sprint("/invalidation/I", j.ID) }); {
	case !x.IsSigned(dropin.AWSSignature, "AKID") || !strings.Contains(x.Header.Get("Authorization"), "/us-east-1/"):
		refuse(x, http.StatusForbidden, "SignatureDoesNotMatch")
	case x.Denied():
		refuse(x, http.StatusForbidden, "AccessDenied")
	case x.Is(http.MethodGet, "/2020-05-31/cache-policy/P1"):
		x.Answer(http.StatusOK, "<CachePolicy><Id>P1</Id><CachePolicyConfig><ParametersInCacheKeyAndForwardedToOrigin><QueryStringsConfig>"+
			"<QueryStringBehavior>whitelist</QueryStringBehavior><QueryStrings><Quantity>1</Quantity><Items><Name>v</Name></Items></QueryStrings>"+
			"</QueryStringsConfig></ParametersInCacheKeyAndForwardedToOrigin></CachePolicyConfig></CachePolicy>")
	case !known:
		refuse(x, http.StatusNotFound, "NoSuchDistribution")
	case x.Method == http.MethodPost && more == "/invalidation":
		invalidateFake(x)
	case x.Method == http.MethodGet && more == "":
		x.Answer(http.StatusOK, "<Distribution><Id>D1</Id><Status>Deployed</Status><DomainName>d1.cloudfront.net</DomainName><DistributionConfig>"+
			fakeConfig(x)+"</DistributionConfig></Distribution>")
	case x.Method == http.MethodGet && j != nil:
		describe(x, http.StatusOK, j)
	default:
		refuse(x, http.StatusNotFound, "NoSuchInvalidation")
	}
}

func fakeConfig(x *fake.Exchange) string {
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

func invalidateFake(x *fake.Exchange) {
	asked, err := dropin.ReadInvalidationBatch(x.Body)
	if e, malformed := errors.AsType[*dropin.Error](err); malformed {
		refuse(x, e.Status, e.Code)
		return
	}
	named, earlier := asked.Paths, x.Job(func(j *fake.Job) bool { return j.Key == asked.CallerReference })
	x.Values = named
	switch {
	case !bytes.Contains(x.Body, []byte(`xmlns="http://cloudfront.amazonaws.com/doc/2020-05-31/"`)):
		refuse(x, http.StatusBadRequest, "MalformedInput")
	case x.TooMany(3000):
		refuse(x, http.StatusRequestEntityTooLarge, "BatchTooLarge")
	case x.Disliked() || !fake.All(named, func(p string) bool { return len(p) <= 4000 && plainPath().MatchString(p) }):
		refuse(x, http.StatusBadRequest, "InvalidArgument")
	case earlier != nil && slices.Equal(earlier.Values, named):
		describe(x, http.StatusCreated, earlier)
	case earlier != nil:
		refuse(x, http.StatusConflict, "InvalidationBatchAlreadyExists")
	case !hasRoom(x):
		refuse(x, http.StatusBadRequest, "TooManyInvalidationsInProgress")
	case !x.Allows("paths", len(named)-wild(named), 150, time.Second, 150) || !x.Allows("wildcards", wild(named), 1, time.Second, 1):
		refuse(x, http.StatusBadRequest, "Throttling")
	default:
		describe(x, http.StatusCreated, x.Begin(asked.CallerReference, func(o fake.Object) bool {
			return slices.ContainsFunc(named, func(p string) bool { return p == "#"+o.Tag() && !x.Has("no CacheTagConfig") || fake.Matches(p, o.Rest) })
		}))
	}
}

func wild(named []string) (n int) {
	for _, p := range named {
		n += strings.Count(p, "*")
	}
	return n
}

// hasRoom has the limits of the guide's earlier editions, on what may be in progress. The API still has their error.
func hasRoom(x *fake.Exchange) bool {
	open := slices.Clone(x.Values)
	for _, j := range x.Jobs() {
		if !j.Done {
			open = append(open, j.Values...)
		}
	}
	return wild(open) <= 15 && len(open)-wild(open) <= 3000
}

func describe(x *fake.Exchange, status int, j *fake.Job) {
	state := "InProgress"
	if j.Done {
		state = "Completed"
	}
	x.Answer(status, fmt.Sprintf(`<?xml version="1.0"?><Invalidation><Id>I%d</Id><Status>%s</Status></Invalidation>`, j.ID, state))
}
