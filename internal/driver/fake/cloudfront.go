package fake

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// invalidation takes effect only when it is due.
type invalidation struct {
	XMLName   xml.Name `xml:"http://cloudfront.amazonaws.com/doc/2020-05-31/ InvalidationBatch"`
	Quantity  int      `xml:"Paths>Quantity"`
	Paths     []string `xml:"Paths>Items>Path"`
	Reference string   `xml:"CallerReference"`

	due  time.Time
	done bool
}

var (
	signatureV4 = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=AKID/(\d{8}/us-east-1/cloudfront/aws4_request), SignedHeaders=([a-z;-]*host[a-z;-]*), Signature=(\w+)$`)
	// plainPath has no character that RFC 1738 calls unsafe.
	plainPath = regexp.MustCompile(`^[/#][A-Za-z0-9!$%&'()+,./:;=?@_-]*\*?$`)
)

func signedForAWS(x *exchange) bool {
	found, date := signatureV4.FindStringSubmatch(x.Header.Get("Authorization")), x.Header.Get("X-Amz-Date")
	at, err := time.Parse("20060102T150405Z", date)
	if found == nil || err != nil || time.Since(at).Abs() > 5*time.Minute {
		return false
	}
	x.Header.Set("Host", x.Host)
	lines := []string{x.Method, x.URL.EscapedPath(), x.URL.Query().Encode()}
	for name := range strings.SplitSeq(found[2], ";") {
		lines = append(lines, name+":"+x.Header.Get(name))
	}
	canonical := strings.Join(append(lines, "", found[2], fmt.Sprintf("%x", sha256.Sum256(x.body))), "\n")
	key := []byte("AWS4" + Secret)
	for part := range strings.SplitSeq(found[1], "/") {
		key = mac(key, part)
	}
	return found[3] == hex.EncodeToString(mac(key, fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", date, found[1], sha256.Sum256([]byte(canonical)))))
}

func (c *CDN) finishInvalidations() {
	for _, j := range c.jobs {
		if j.done || j.due.After(time.Now()) {
			continue
		}
		j.done = true
		c.evict(false, func(o object) bool {
			return slices.ContainsFunc(j.Paths, func(p string) bool {
				prefix, wild := strings.CutSuffix(p, "*")
				return p == o.Rest || p == "#"+o.tag() || wild && strings.HasPrefix(o.Rest, prefix)
			})
		})
	}
}

// hasRoomFor reports whether paths can be in progress beside those that are.
func (c *CDN) hasRoomFor(paths []string) bool {
	for _, j := range c.jobs {
		if !j.done {
			paths = slices.Concat(paths, j.Paths)
		}
	}
	wild := len(slices.DeleteFunc(slices.Clone(paths), func(p string) bool { return p[0] != '#' && !strings.HasSuffix(p, "*") }))
	return wild <= 15 && len(paths)-wild <= 3000
}

func (c *CDN) cloudfront(x *exchange) {
	c.finishInvalidations()
	more, known := strings.CutPrefix(x.RequestURI, "/2020-05-31/distribution/D1/invalidation")
	id, err := strconv.Atoi(strings.TrimPrefix(more, "/I"))
	switch {
	case !signedForAWS(x):
		refuseAsAWS(x, http.StatusForbidden, "SignatureDoesNotMatch")
	case !known:
		refuseAsAWS(x, http.StatusNotFound, "NoSuchDistribution")
	case x.Method == http.MethodPost && more == "":
		c.invalidate(x)
	case x.Method == http.MethodGet && strings.HasPrefix(more, "?"):
		x.answer(http.StatusOK, "<InvalidationList><Quantity>0</Quantity></InvalidationList>")
	case x.Method == http.MethodGet && err == nil && id < len(c.jobs):
		c.describe(x, http.StatusOK, id)
	default:
		refuseAsAWS(x, http.StatusNotFound, "NoSuchInvalidation")
	}
}

func (c *CDN) invalidate(x *exchange) {
	j := &invalidation{due: time.Now().Add(c.quirks.Takes)}
	if xml.Unmarshal(x.body, j) != nil || j.Reference == "" {
		refuseAsAWS(x, http.StatusBadRequest, "MalformedInput")
		return
	}
	earlier := slices.IndexFunc(c.jobs, func(o *invalidation) bool { return o.Reference == j.Reference })
	switch x.values = j.Paths; {
	case c.quirks.Throttled:
		refuseAsAWS(x, http.StatusBadRequest, "Throttling")
	case j.Quantity != len(j.Paths):
		refuseAsAWS(x, http.StatusBadRequest, "InconsistentQuantities")
	case c.tooMany(j.Paths, 3000):
		refuseAsAWS(x, http.StatusRequestEntityTooLarge, "BatchTooLarge")
	case c.dislikes(j.Paths) || !all(j.Paths, func(p string) bool { return len(p) <= 4000 && plainPath.MatchString(p) }):
		refuseAsAWS(x, http.StatusBadRequest, "InvalidArgument")
	case earlier >= 0 && slices.Equal(c.jobs[earlier].Paths, j.Paths):
		c.describe(x, http.StatusCreated, earlier)
	case earlier >= 0:
		refuseAsAWS(x, http.StatusConflict, "InvalidationBatchAlreadyExists")
	case !c.hasRoomFor(j.Paths):
		refuseAsAWS(x, http.StatusBadRequest, "TooManyInvalidationsInProgress")
	default:
		c.jobs = append(c.jobs, j)
		c.describe(x, http.StatusCreated, len(c.jobs)-1)
	}
}

func (c *CDN) describe(x *exchange, status, id int) {
	state := "InProgress"
	if c.jobs[id].done {
		state = "Completed"
	}
	x.answer(status, fmt.Sprintf(`<?xml version="1.0"?><Invalidation><Id>I%d</Id><Status>%s</Status></Invalidation>`, id, state))
}

func refuseAsAWS(x *exchange, status int, code string) {
	x.answer(status, "<ErrorResponse><Error><Type>Sender</Type><Code>"+code+"</Code><Message>see the code</Message></Error></ErrorResponse>")
}
