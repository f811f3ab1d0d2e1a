package cdni

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/tcdn/tcdn/internal/exchange"
)

// A status repeats its trigger, and each of its errors may do so again. So that of a large
// trigger can be too large to keep, though what it has to say is a few words.

// abridged reads a status as it comes, and keeps none of what it quotes. Each error then applies to the whole trigger.
func (c *Client) abridged(ctx context.Context, location string) (*exchange.Answer, error) {
	req, err := c.request(ctx, http.MethodGet, location, http.Header{}, nil)
	if err != nil {
		return nil, err
	}
	resp, err := c.link().Open(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	body := transform.NewReader(resp.Body, unicode.UTF8BOM.NewDecoder())
	a := abridger{in: io.LimitedReader{R: body}, most: c.maxAnswer()}
	lenient := []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}
	a.from, a.to = jsontext.NewDecoder(&a.in, lenient...), jsontext.NewEncoder(&a.kept, lenient...)
	if err := a.copy(0); ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		return nil, c.tooLarge()
	}
	return &exchange.Answer{URL: req.URL, Status: resp.StatusCode, Header: resp.Header, Body: a.kept.Bytes()}, nil
}

type abridger struct {
	in   io.LimitedReader
	kept bytes.Buffer
	from *jsontext.Decoder
	to   *jsontext.Encoder
	// most bounds each token that is read, and all that is kept.
	most int64
}

// mostErrorsKept is enough to show why a trigger has failed.
const mostErrorsKept = 16

var errTooMuchKept = errors.New("what it says is too large")

func (a *abridger) peek() jsontext.Kind {
	a.in.N = a.most
	return a.from.PeekKind()
}

func (a *abridger) pass(keep bool) error {
	a.in.N = a.most
	t, err := a.from.ReadToken()
	switch {
	case err != nil || !keep:
		return err
	case a.to.OutputOffset() > a.most:
		return errTooMuchKept
	}
	return a.to.WriteToken(t)
}

func (a *abridger) skip() (err error) {
	depth := a.from.StackDepth()
	for err = a.pass(false); err == nil && a.from.StackDepth() > depth; {
		err = a.pass(false)
	}
	return err
}

// copy keeps one value. The status is at depth 0, its list of errors at 1, and each error at 2.
func (a *abridger) copy(depth int) error {
	kind := a.peek()
	err := a.pass(true)
	if kind != '{' && kind != '[' {
		return err
	}
	for n := 0; err == nil && a.peek() != '}' && a.peek() != ']'; n++ {
		switch {
		case kind == '{':
			err = a.member(depth)
		case n < mostErrorsKept && depth < 2:
			err = a.copy(depth + 1)
		default:
			err = a.skip()
		}
	}
	if err == nil {
		err = a.pass(true)
	}
	return err
}

func (a *abridger) member(depth int) error {
	a.in.N = a.most
	token, err := a.from.ReadToken()
	if err != nil {
		return err
	}
	name := token.String()
	wanted := depth == 0 && (name == "errors" || name == "errors.v2" || name == "tcdn-widened" || name == "tcdn-verified" || name == "tcdn-joins")
	if next := a.peek(); !wanted && (next == '{' || next == '[') {
		return a.skip()
	}
	if err := a.to.WriteToken(jsontext.String(name)); err != nil {
		return err
	}
	return a.copy(depth + 1)
}
