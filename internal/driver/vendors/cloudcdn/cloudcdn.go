// Package cloudcdn invalidates at Google's Cloud CDN, through the Compute Engine API.
//
// Each operation is polled to its end, and a leg then ends as processed, since Google does not say that
// every cache has dropped its copy. A request's ID follows from its key and rule, so a repeat starts no second operation.
package cloudcdn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
	"github.com/tcdn/tcdn/internal/lazy"
)

type api struct {
	google.API
	// urlMap and operations are paths.
	urlMap, operations string
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API {
	global := "/compute/v1/projects/" + k.Project + "/global"
	return &api{google.New(&k.Keys, c, "compute"), global + "/urlMaps/" + k.URLMap, global + "/operations/"}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	return google.Name("Cloud CDN", t)
}

func (*api) Effect(t purgeapi.Target) (e purgeapi.Effect) {
	if t.Kind == purgeapi.URL {
		e.SideEffect = "Cloud CDN purges each path with every query"
	}
	return e
}

type operation struct {
	Name   string `json:"name"`
	Status string `json:"status"`
	Code   int    `json:"httpErrorStatusCode"`
	Error  *struct {
		Errors []fault `json:"errors"`
	} `json:"error"`
}

type fault struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

var nameForm = lazy.Regexp(`^[a-z0-9][a-z0-9-]{0,127}$`)

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	rule := google.Rule(c)
	// A repeat with the same ID finds the first, and uses no quota.
	id := uuid.NewSHA1(uuid.NameSpaceURL, append([]byte(c.Key), rule...)).String()
	op, err := purgeapi.Ask[operation](ctx, a.Client, http.MethodPost, a.urlMap+"/invalidateCache?requestId="+id, rule)
	if refusal, ok := errors.AsType[*purgeapi.Refusal](err); ok {
		refusal.RequestID = cmp.Or(refusal.RequestID, id)
	}
	if err != nil {
		return google.Failed(err)
	}
	if r := op.report(); r.Verdict != cascade.Gone {
		return r
	}
	return purgeapi.InProgress(op.Name) // A poll then has it sent again, with a new ID.
}

func (a *api) Poll(ctx context.Context, name string) cascade.Report {
	if !nameForm().MatchString(name) { // The downstream was of another kind.
		return cascade.Report{Verdict: cascade.Gone}
	}
	op, err := purgeapi.Get[operation](ctx, a.Client, a.operations+name)
	switch {
	case purgeapi.StatusOf(err) == http.StatusNotFound:
		return cascade.Report{Verdict: cascade.Gone, Err: err}
	case err != nil:
		return google.Failed(err)
	}
	return op.report()
}

func (op operation) report() cascade.Report {
	switch {
	case !nameForm().MatchString(op.Name) || op.Status == "":
		return purgeapi.Failed(purgeapi.ErrUnreadable)
	case op.Status != "DONE":
		return purgeapi.InProgress(op.Name)
	case op.Error == nil: // Google does not say that every cache has then dropped its copy.
		return purgeapi.Acknowledged(0)
	case op.Code == http.StatusTooManyRequests || slices.ContainsFunc(op.Error.Errors, func(f fault) bool { return google.OverQuota(f.Code) }):
		return purgeapi.Overloaded()
	case op.Code >= http.StatusInternalServerError:
		return cascade.Report{Verdict: cascade.Gone}
	}
	var causes []string
	for _, e := range op.Error.Errors {
		causes = append(causes, e.Code+": "+e.Message)
	}
	return purgeapi.Aborted(fmt.Sprintf("the invalidation failed at Cloud CDN: %.200s (operation %s)", strings.Join(causes, "; "), op.Name))
}

func (a *api) Probe(ctx context.Context) (p purgeapi.ProbeResult, _ error) {
	// There is no such operation, and a right is checked first.
	_, err := a.Client.Do(ctx, http.MethodGet, a.operations+"tcdn-probe", nil)
	if purgeapi.StatusOf(err) == http.StatusForbidden {
		return p, fmt.Errorf("the identity lacks compute.globalOperations.get, which polling needs: %w", err)
	}
	if purgeapi.StatusOf(err) != http.StatusNotFound && err != nil {
		return p, err
	}
	urlMap, err := purgeapi.Get[struct {
		Rules google.HostRules `json:"hostRules"`
	}](ctx, a.Client, a.urlMap)
	p.Domains, p.DomainsErr = urlMap.Rules.All(), err
	return a.API.Probe(ctx, a.urlMap+"/testIamPermissions", "compute.urlMaps.invalidateCache", p)
}
