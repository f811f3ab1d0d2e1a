// Package cloudfront speaks CloudFront's invalidation API. It uses the SDK's
// signer, but not its client, which has every other operation too.
package cloudfront

import (
	"context"
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
)

var (
	paths = purgeapi.Group{Name: "paths", Each: purgeapi.Objects}
	// A distribution may have 15 wildcards in progress.
	wildcards = purgeapi.Group{Name: "wildcards", Most: 15, Once: purgeapi.Broad}
	tags      = purgeapi.Group{Name: "tags", Most: 15, Each: purgeapi.Tags, Once: purgeapi.Broad}
)

const (
	maxPath = 4000
	// unsafe is from RFC 1738. CloudFront finds nothing if any other character is encoded.
	unsafe = " <>\"{}|\\^[]`"
	// busyPause is how long to stay away while too much is in progress.
	busyPause = 10 * time.Second
)

type api struct {
	config.Downstream
	*keys
	link   *exchange.Link
	signer *v4.Signer
}

func newAPI(d config.Downstream, k *keys, link *exchange.Link) purgeapi.API {
	return &api{d, k, link, v4.NewSigner()}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	path := driver.Escape(t.Rest, unsafe)
	switch {
	case t.Kind == purgeapi.Tag:
		return tags, []string{"#" + t.Rest}, driver.CheckTag("CloudFront", t.Rest, 256, ",*")
	case t.Kind == purgeapi.Everything:
		return wildcards, []string{"/*"}, nil
	case strings.Contains(path, "~") || strings.Contains(strings.ToUpper(path), "%7E"):
		return paths, nil, driver.Cannot(`CloudFront cannot name a path with "~" in it, encoded or not`)
	case strings.Contains(path, "*"):
		return paths, nil, driver.Cannot(`CloudFront cannot name a path with "*" in it, which it may take for a wildcard`)
	case len(path)+len("?*") > maxPath:
		return paths, nil, driver.Cannot("CloudFront takes paths of up to %d characters", maxPath)
	case t.Kind == purgeapi.AnyQuery:
		return wildcards, []string{path, path + "?*"}, nil
	case t.Kind == purgeapi.Prefix:
		return wildcards, []string{path + "*"}, nil
	}
	return paths, []string{path}, nil
}

type batch struct {
	XMLName   xml.Name `xml:"http://cloudfront.amazonaws.com/doc/2020-05-31/ InvalidationBatch"`
	Quantity  int      `xml:"Paths>Quantity"`
	Paths     []string `xml:"Paths>Items>Path"`
	Reference string   `xml:"CallerReference"`
}

// document has the members of an Invalidation, and of an ErrorResponse.
type document struct {
	ID      string `xml:"Id"`
	Status  string `xml:"Status"`
	Code    string `xml:"Error>Code"`
	Message string `xml:"Error>Message"`
}

func (c *api) do(ctx context.Context, method, more string, body []byte) (said document, err error) {
	req := exchange.Request(ctx, method, c.URL, "/2020-05-31/distribution/"+c.Distribution+"/invalidation"+more, body)
	if body != nil {
		req.Header.Set("Content-Type", "application/xml")
	}
	keys := aws.Credentials{AccessKeyID: string(c.AccessKeyID), SecretAccessKey: string(c.SecretAccessKey), SessionToken: string(c.SessionToken)}
	if err := c.signer.SignHTTP(ctx, keys, req, fmt.Sprintf("%x", sha256.Sum256(body)), "cloudfront", "us-east-1", time.Now()); err != nil {
		return said, err
	}
	a, err := c.link.Do(req)
	if err != nil {
		return said, err
	}
	if unread := xml.Unmarshal(a.Body, &said); unread != nil || a.Status/100 != 2 {
		return said, c.link.Refusal(a, strings.Trim(said.Code+": "+said.Message, ": "))
	}
	return said, nil
}

func (c *api) Purge(ctx context.Context, call purgeapi.Call) cascade.Report {
	// A repeat with the same reference and paths finds the first, and is not charged again.
	reference := fmt.Sprintf("tcdn-%x", sha256.Sum256([]byte(call.Key+"\n"+strings.Join(call.Values, "\n"))))
	body, err := xml.Marshal(batch{Quantity: len(call.Values), Paths: call.Values, Reference: reference})
	if err != nil {
		return driver.Failed(err)
	}
	return report(c.do(ctx, http.MethodPost, "", body))
}

var idForm = regexp.MustCompile(`^[A-Za-z0-9]+$`)

func (c *api) Poll(ctx context.Context, id string) cascade.Report {
	if !idForm.MatchString(id) { // The downstream was of another kind.
		return cascade.Report{Verdict: cascade.Gone}
	}
	return report(c.do(ctx, http.MethodGet, "/"+id, nil))
}

func report(said document, err error) cascade.Report {
	e, answered := errors.AsType[*cdni.HTTPError](err)
	switch {
	case err == nil && !idForm.MatchString(said.ID):
		return purgeapi.Unreadable()
	case err == nil && said.Status == "Completed":
		return cascade.Report{Location: said.ID, Status: &cdni.Status{State: cdni.Complete}}
	case err == nil:
		return cascade.Report{Location: said.ID, Status: &cdni.Status{State: cdni.Active}}
	case said.Code == "TooManyInvalidationsInProgress":
		return cascade.Report{Verdict: cascade.Unfinished, Until: time.Now().Truncate(busyPause).Add(busyPause), Cause: "too many invalidations are in progress", Err: err}
	case strings.HasPrefix(said.Code, "Throttling"):
		e.Status = http.StatusTooManyRequests
	case said.Code == "NoSuchInvalidation":
		return cascade.Report{Verdict: cascade.Gone, Err: err}
	// Of its other 4xx, only these can be about the paths.
	case answered && e.Status/100 == 4 && e.Status != http.StatusTooManyRequests && said.Code != "InvalidArgument" && said.Code != "BatchTooLarge" && said.Code != "MalformedInput":
		return driver.Misconfigured(err, strings.TrimSpace(fmt.Sprintf("HTTP %d %.40s", e.Status, said.Code)))
	}
	return driver.Failed(err)
}

func (c *api) Probe(ctx context.Context) (string, error) {
	_, err := c.do(ctx, http.MethodGet, "?MaxItems=1", nil)
	return "the keys can list the distribution's invalidations", err
}
