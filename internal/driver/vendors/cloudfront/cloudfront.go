// Package cloudfront speaks CloudFront's invalidation API. It uses the SDK's
// signer, but not its client, which has every other operation too.
//
// A leg is complete only when CloudFront says that each of its invalidations is. A caller reference follows
// from the key and the paths, so a repeat is not charged again. A path has no host, and acts on the whole distribution.
package cloudfront

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// busyPause is how long to stay away while too much is in progress.
const busyPause = 10 * time.Second

type api struct {
	*keys
	client *purgeapi.Client
	source *identity.Source[aws.Credentials]
	signer *v4.Signer
	// policies has those that were read of late, by their IDs.
	policies *lru.Cache[string, policy]
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API {
	source := k.Source(c.Downstream, c.Parts)
	c.Identity = source
	policies, _ := lru.New[string, policy](mostPolicies) // Only a size below one is an error.
	return &api{k, c, source, v4.NewSigner(), policies}
}

type batch struct {
	XMLName   xml.Name `xml:"http://cloudfront.amazonaws.com/doc/2020-05-31/ InvalidationBatch"`
	Quantity  int      `xml:"Paths>Quantity"`
	Paths     []string `xml:"Paths>Items>Path"`
	Reference string   `xml:"CallerReference"`
}

// document has the members of an Invalidation, of a Distribution, of a CachePolicy and of an ErrorResponse.
type document struct {
	ID        string             `xml:"Id"`
	Status    string             `xml:"Status"`
	Domain    string             `xml:"DomainName"`
	Config    distributionConfig `xml:"DistributionConfig"`
	Queries   queryStrings       `xml:"CachePolicyConfig>ParametersInCacheKeyAndForwardedToOrigin>QueryStringsConfig"`
	Code      string             `xml:"Error>Code"`
	Message   string             `xml:"Error>Message"`
	RequestID string             `xml:"RequestId"`
}

func read(body []byte) (said document) {
	if xml.Unmarshal(body, &said) != nil {
		return document{}
	}
	return said
}

func (a *api) Authorize(req *http.Request, body []byte) error {
	keys, err := a.source.Get(req.Context())
	if err != nil {
		return err
	}
	return a.signer.SignHTTP(req.Context(), keys, req, fmt.Sprintf("%x", sha256.Sum256(body)), "cloudfront", "us-east-1", time.Now())
}

func (*api) Explain(body []byte) (detail, requestID string) {
	said := read(body)
	return strings.Trim(said.Code+": "+said.Message, ": "), said.RequestID
}

// do makes a request about the distribution.
func (a *api) do(ctx context.Context, method, more string, body []byte) (document, error) {
	return a.ask(ctx, method, "distribution/"+a.Distribution+more, body)
}

func (a *api) ask(ctx context.Context, method, resource string, body []byte) (said document, err error) {
	answer, err := a.client.Do(ctx, method, "/2020-05-31/"+resource, body, "Accept", "", "Content-Type", "application/xml")
	if answer != nil {
		said = read(answer.Body)
	}
	if err == nil && said.ID == "" {
		err = purgeapi.ErrUnreadable
	}
	return said, err
}

func (a *api) create(ctx context.Context, b batch) (document, error) {
	body, err := xml.Marshal(b)
	if err != nil {
		return document{}, err
	}
	return a.do(ctx, http.MethodPost, "/invalidation", body)
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	// A repeat with the same reference and paths finds the first, and is not charged again.
	reference := fmt.Sprintf("tcdn-%x", sha256.Sum256([]byte(c.Key+"\n"+strings.Join(c.Values, "\n"))))
	return report(a.create(ctx, batch{Quantity: len(c.Values), Paths: c.Values, Reference: reference}))
}

func (a *api) Poll(ctx context.Context, id string) cascade.Report {
	if !purgeapi.ID.MatchString(id) { // The downstream was of another kind.
		return cascade.Report{Verdict: cascade.Gone}
	}
	return report(a.do(ctx, http.MethodGet, "/invalidation/"+id, nil))
}

func report(said document, err error) cascade.Report {
	switch refusal, refused := errors.AsType[*purgeapi.Refusal](throttling(said, err)); {
	case err == nil && !purgeapi.ID.MatchString(said.ID):
		return purgeapi.Failed(purgeapi.ErrUnreadable)
	case err == nil && strings.EqualFold(said.Status, "Completed"): // moto writes it in capitals.
		return cascade.Report{Location: said.ID, Status: &cdni.Status{State: cdni.Complete}}
	case err == nil:
		return purgeapi.InProgress(said.ID)
	case !refused:
	case said.Code == "TooManyInvalidationsInProgress":
		return cascade.Report{Verdict: cascade.Unfinished, Until: time.Now().Truncate(busyPause).Add(busyPause), Cause: "too many invalidations are in progress", Err: err}
	case refusal.Status == http.StatusTooManyRequests:
		return purgeapi.Throttled(refusal)
	case said.Code == "NoSuchInvalidation":
		return cascade.Report{Verdict: cascade.Gone, Err: err}
	// Of its other 4xx, only these can be about the paths.
	case refusal.Status/100 == 4 && said.Code != "InvalidArgument" && said.Code != "BatchTooLarge" && said.Code != "MalformedInput":
		return driver.Misconfigured(err, strings.TrimSpace(fmt.Sprintf("HTTP %d %.40s", refusal.Status, said.Code)))
	}
	return purgeapi.Failed(err)
}

// Probe asks for an invalidation that does not exist, and for one with no paths. AWS checks a right before what is asked.
func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	p := purgeapi.ProbeResult{Detail: "the keys may create invalidations and poll them"}
	said, err := a.do(ctx, http.MethodGet, "/invalidation/ITCDNPROBE", nil)
	if said.Code != "NoSuchInvalidation" {
		return p, lacking("GetInvalidation", said, cmp.Or(err, purgeapi.ErrUnreadable))
	}
	said, err = a.create(ctx, batch{Quantity: 1, Reference: "tcdn-probe"})
	if said.Code == "AccessDenied" {
		return p, lacking("CreateInvalidation", said, err)
	}
	said, err = a.do(ctx, http.MethodGet, "", nil)
	p.Domains = append(said.Config.Aliases, said.Domain)
	if err != nil {
		p.DomainsErr = lacking("GetDistribution", said, err)
	}
	return p, nil
}

func lacking(action string, said document, err error) error {
	if said.Code == "AccessDenied" {
		return fmt.Errorf("the keys lack cloudfront:%s: %w", action, err)
	}
	return err
}
