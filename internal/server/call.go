package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/transfer"
)

// MaxWait is the longest that Prefer: wait holds an answer.
const MaxWait = time.Minute

// call is one request from a known upstream, at one root.
type call struct {
	echo.Context
	server   *Server
	settings *settings
	upstream *config.Upstream
	root     root
	// operator is who makes it on the upstream's behalf, if one does.
	operator string
	// extended is set by ?status=extended.
	extended bool
	// listsAs is the dialect of a collection, if that is not the root's.
	listsAs cdni.Dialect
	// out keeps the answer until the handler has returned.
	out *transfer.Answer
	// loan is for decoding as many bytes as reserved. The largest also need a turn.
	loan, turn budget.Loan
	reserved   int
	// committed is set once the call has stored something, or begun its answer. It can then no longer be refused.
	committed bool
}

// name returns the caller's in the config in force. A reload may have changed it since the call began.
func (c *call) name() string { return c.server.Cascade.UpstreamName(c.id()) }

// id returns the caller's in the store.
func (c *call) id() string { return c.settings.ids[c.upstream] }

// url returns the absolute URL of a root.
func (c *call) url(r root) string {
	switch {
	case c.settings.PublicURL != "":
		return c.settings.PublicURL + r.path
	case c.IsTLS():
		return "https://" + c.Request().Host + r.path
	}
	return "http://" + c.Request().Host + r.path
}

// dialect is the caller's, where its request does not name one.
func (c *call) dialect() cdni.Dialect {
	switch {
	case c.listsAs != "":
		return c.listsAs
	case c.root.dialect.Edition() == 2:
	case c.upstream.Dialect != "":
		return c.upstream.Dialect
	case strings.Contains(strings.ToLower(c.Request().Header.Get(echo.HeaderAccept)), "application/cdni.ci."):
		return cdni.Draft02
	}
	return c.root.dialect
}

// dialectOf returns that in which a trigger is shown: the one that created it, unless the clients
// of this root could not read that. Draft14 has an envelope that the rest of its edition lacks.
func (c *call) dialectOf(created cdni.Dialect) cdni.Dialect {
	switch {
	case created.Edition() == 2 && c.root.dialect == cdni.Draft14:
		return cdni.Draft14
	case created == cdni.Draft14 && (c.root.dialect == cdni.V2 || c.listsAs == cdni.V2):
		return cdni.SVTA
	}
	return created
}

// readQuery takes in the one parameter that v2 has, which the Open Caching API calls statusType.
func (c *call) readQuery() error {
	raw := c.Request().URL.RawQuery
	if raw == "" || c.root.dialect.Edition() == 1 {
		return nil
	}
	query, err := url.ParseQuery(raw)
	status := slices.Concat(query["status"], query["statusType"])
	if err != nil || status != nil && !slices.Equal(status, []string{"extended"}) {
		return refuse(http.StatusBadRequest, "the only query that is understood is status=extended")
	}
	c.extended = status != nil
	return nil
}

func (c *call) header() http.Header { return c.Response().Header() }

// body returns the request's document, and the dialect to read it in. beside is as for receive.
func (c *call) body(beside int) ([]byte, cdni.Dialect, error) {
	r := c.Request()
	given := r.Header.Get(echo.HeaderContentType)
	dialect, ok := cdni.CommandDialect(given)
	if !ok || dialect != "" && dialect.Edition() != c.root.dialect.Edition() {
		detail := fmt.Sprintf("Content-Type is %.100q; send %q or application/json", given, c.root.dialect.MediaTypes().Command)
		if ok {
			detail += ", or post this to " + c.root.of(dialect.Edition()).path
		}
		return nil, "", refuse(http.StatusUnsupportedMediaType, detail)
	}
	if coding := r.Header.Get(echo.HeaderContentEncoding); coding != "" && !strings.EqualFold(coding, "identity") {
		return nil, "", refuse(http.StatusUnsupportedMediaType, fmt.Sprintf("Content-Encoding is %.40q; send the body as it is", coding))
	}
	if dialect == cdni.V2 && c.root.dialect == cdni.Draft14 {
		dialect = cdni.SVTA
	} else if dialect == "" || dialect == cdni.V1 || dialect == cdni.V2 {
		dialect = c.dialect()
	}
	body, err := c.receiveTrigger(beside)
	return body, dialect, err
}

var dryRun = lazy.Regexp(`(?i)(^|&)dry[-_]?run(=|&|$)`)

// receiveTrigger returns a body in UTF-8, if it is within the limits of a trigger.
func (c *call) receiveTrigger(beside int) ([]byte, error) {
	if query := c.Request().URL.RawQuery; query != "" && dryRun().MatchString(query) {
		return nil, refuse(http.StatusBadRequest, "this route has no dry run, and would carry the trigger out; tcdn explain makes one")
	}
	body, err := c.receive(&c.server.work, int64(c.settings.Limits.Body), beside)
	if err != nil {
		return nil, err
	}
	body = text.Decode(body)
	if err := budget.CheckElements(body, c.settings.Limits.Items); err != nil {
		return nil, refuse(http.StatusRequestEntityTooLarge, err.Error())
	}
	return body, nil
}

// preference returns the value of one (RFC 7240), which may be empty.
func (c *call) preference(wanted string) (value string, given bool) {
	for _, header := range c.Request().Header["Prefer"] {
		for preference := range strings.SplitSeq(header, ",") {
			preference, _, _ = strings.Cut(preference, ";")
			if name, value, _ := strings.Cut(preference, "="); strings.EqualFold(strings.TrimSpace(name), wanted) {
				return strings.Trim(value, `" `), true
			}
		}
	}
	return "", false
}

// wait returns how long the caller would have its answer held (RFC 7240,
// section 4.3), and tells it that this is honoured.
func (c *call) wait() time.Duration {
	asked, given := c.preference("wait")
	if !given {
		return 0
	}
	seconds, err := strconv.ParseUint(cmp.Or(asked, "86400"), 10, 31) // With no number, it is as long as may be.
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0
	}
	wait := min(time.Duration(seconds)*time.Second, MaxWait)
	c.header().Set("Preference-Applied", "wait="+strconv.Itoa(int(wait/time.Second)))
	return wait
}

// hold returns a context that lasts for wait, while the caller stays and the
// server is not stopping.
func (c *call) hold(wait time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithTimeout(c.Request().Context(), wait)
	stop := context.AfterFunc(c.server.draining, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
