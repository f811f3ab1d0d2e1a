package bench

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// purgeCall is how one API is asked to purge a path of the site. In target and body, "$" stands for that.
type purgeCall struct {
	name, target, body string
	status             int
	authorize          func(r *http.Request, body string) error
}

func withHeader(name, value string) func(*http.Request, string) error {
	return func(r *http.Request, _ string) error {
		r.Header.Set(name, value)
		return nil
	}
}

// purgeCalls has the baseline first.
func purgeCalls() []purgeCall {
	bearer, signer := withHeader("Authorization", "Bearer "+loud), v4.NewSigner()
	return []purgeCall{
		{"POST /purge", "/purge", `{"urls":["https://` + site + `$"]}`, http.StatusCreated, bearer},
		{"Fastly", "/purge/" + site + "$", "", http.StatusOK, withHeader("Fastly-Key", loud)},
		{"Cloudflare", "/client/v4/zones/Z/purge_cache", `{"files":["https://` + site + `$"]}`, http.StatusOK, bearer},
		{
			"CloudFront", "/2020-05-31/distribution/Z/invalidation",
			"<InvalidationBatch><CallerReference>$</CallerReference><Paths><Quantity>1</Quantity><Items><Path>$</Path></Items></Paths></InvalidationBatch>",
			http.StatusCreated, func(r *http.Request, body string) error {
				digest := fmt.Sprintf("%x", sha256.Sum256([]byte(body)))
				return signer.SignHTTP(r.Context(), aws.Credentials{AccessKeyID: loud, SecretAccessKey: loud}, r, digest, "cloudfront", "us-east-1", time.Now())
			},
		},
		{"Akamai", "/ccu/v3/delete/url/production", `{"objects":["https://` + site + `$"]}`, http.StatusCreated, func(r *http.Request, _ string) error {
			edgegrid.Config{ClientToken: loud, ClientSecret: loud, MaxBody: edgegrid.MaxBodySize}.SignRequest(r)
			return nil
		}},
	}
}

// vendorsClients goes by tcdn's CPU time, since a rate would also count the time in which the clients sign.
func (r *run) vendorsClients() error {
	calls := purgeCalls()
	var trials []func() (float64, error)
	for _, call := range calls {
		trials = append(trials, r.through(func(urls []string) (*server, error) { return r.tcdn("", urls...) }, func(s *server) (float64, error) {
			c, origin := r.caller(loud), strings.TrimSuffix(s.root, "/v2/triggers")
			_, err := r.storm(s, []string{loud}, func(n int) error { return call.ask(r.ctx, c, origin, fmt.Sprintf("/video/segment-%d.ts", n)) })
			return s.cpuPerTrigger(), err
		}))
	}
	costs, err := r.medians(trials...)
	for i := 1; err == nil && i < len(calls); i++ {
		const most = 1.15
		r.report(costs[i] <= most*costs[0], fmt.Sprintf("a purge in %s's API %.0f µs of CPU, by %s %.0f µs: %.2f x", calls[i].name, costs[i], calls[0].name, costs[0], costs[i]/costs[0]),
			fmt.Sprintf("at most %.2f x", most))
	}
	return err
}

func (p purgeCall) ask(ctx context.Context, c caller, origin, path string) error {
	body := strings.ReplaceAll(p.body, "$", path)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, origin+strings.ReplaceAll(p.target, "$", path), strings.NewReader(body))
	if err == nil {
		err = p.authorize(req, body)
	}
	if err == nil {
		_, err = c.call(req, p.status)
	}
	return err
}
