package gcore

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Gcore's answer to a purge has no ID. So a purge is found in the account's history, by its resource, its time and what it names.

// ticket is the location of a purge.
type ticket struct {
	// sent is by Gcore's clock, and not after the purge was made.
	sent   time.Time
	digest string
}

func (t ticket) String() string {
	return fmt.Sprintf("%d %s", t.sent.Unix(), t.digest)
}

func parseTicket(location string) (t ticket, ok bool) {
	seconds, rest, _ := strings.Cut(location, " ")
	n, err := strconv.ParseInt(seconds, 10, 64)
	t.sent = time.Unix(n, 0).UTC()
	t.digest, _, _ = strings.Cut(rest, " ")
	return t, err == nil && t.digest != ""
}

func digestOf(values []string) string {
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(slices.Compact(slices.Sorted(slices.Values(values))), "\n"))))
}

// clockOf returns the time at Gcore, to the second.
func clockOf(answer *exchange.Answer) time.Time {
	if at, err := http.ParseTime(answer.Header.Get("Date")); err == nil {
		return at
	}
	return answer.At
}

type purge struct {
	ID       int64  `json:"purge_id"`
	Status   string `json:"status"`
	Type     string `json:"purge_type"`
	Resource struct {
		ID int64 `json:"id"`
	} `json:"resource"`
	Payload struct {
		URLs  []string `json:"urls"`
		Paths []string `json:"paths"`
	} `json:"payload"`
}

// schemeAndHost is what the history puts before a path.
var schemeAndHost = lazy.Regexp(`^https?://[^/]*`)

// digest is that of the values that were sent.
func (p purge) digest() string {
	if p.Type == "purge_all" {
		return digestOf(nil)
	}
	values := slices.Concat(p.Payload.URLs, p.Payload.Paths)
	for i, v := range values {
		values[i] = schemeAndHost().ReplaceAllString(v, "")
	}
	return digestOf(values)
}

const (
	// purgeTime is how long Gcore says that a purge may take to reach every server.
	purgeTime = 15 * time.Minute
	// skew is how far the clocks of Gcore's servers may differ, and listedWithin how soon it must show a purge.
	skew, listedWithin  = 2 * time.Second, 20 * time.Second
	pageSize, mostPages = 100, 10
)

// find returns the newest purge that is like a ticket's, or a zero one. now is Gcore's.
func (a *api) find(ctx context.Context, t ticket) (found purge, now time.Time, _ error) {
	period := url.Values{
		"from_created": {t.sent.Add(-skew).Format(time.RFC3339)}, "to_created": {t.sent.Add(a.client.Timeout + skew).Format(time.RFC3339)},
	}.Encode()
	for page := range mostPages {
		answer, err := a.client.Do(ctx, http.MethodGet, fmt.Sprintf("/cdn/purge_statuses?%s&limit=%d&offset=%d", period, pageSize, page*pageSize), nil)
		if err != nil {
			return found, now, err
		}
		var said struct {
			Results []purge `json:"results"`
		}
		// It is a page, or only the list.
		if json.Unmarshal(answer.Body, &said) != nil && json.Unmarshal(answer.Body, &said.Results) != nil {
			return found, now, purgeapi.ErrUnreadable
		}
		for _, p := range said.Results {
			if fmt.Sprint(p.Resource.ID) == a.Resource && p.digest() == t.digest && p.ID >= found.ID {
				found = p
			}
		}
		now = clockOf(answer)
		if len(said.Results) < pageSize {
			break
		}
	}
	return found, now, nil
}

// Poll never says complete: the purge that it has found is only like the one that was sent.
func (a *api) Poll(ctx context.Context, location string) cascade.Report {
	t, ok := parseTicket(location)
	if !ok { // The downstream was of another kind.
		return cascade.Report{Verdict: cascade.Gone}
	}
	found, now, err := a.find(ctx, t)
	switch status := purgeapi.StatusOf(err); {
	case status/100 == 4 && status != http.StatusUnauthorized && status != http.StatusTooManyRequests || errors.Is(err, purgeapi.ErrUnreadable):
	case err != nil:
		return purgeapi.Failed(err)
	case found.Status == "Successful":
		return purgeapi.Acknowledged(0)
	case found.Status == "Failed":
		return purgeapi.Aborted(fmt.Sprintf("Gcore reports that the purge has failed (purge ID %d)", found.ID))
	case found.Status == "In progress", found.Status == "" && now.Sub(t.sent) < listedWithin:
		return purgeapi.InProgress(location)
	}
	return purgeapi.AcknowledgedWithDoubt(purgeTime, "Gcore has taken the purge, and does not show how it has ended")
}
