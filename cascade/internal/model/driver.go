package model

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cdni"
)

// Request is a call of a Driver.
type Request struct {
	To Driver
	// Call is "send", "poll", "start", "cancel", "delete", "read" or "identify".
	Call     string
	Order    contract.Order
	Location string
	Path     []cdni.PID
	ReadBack contract.ReadBack
}

// Driver is a contract.Driver and a contract.Verifier that makes each call its Job's Request. Its value tells where it sends.
type Driver string

func (d Driver) ask(ctx context.Context, r Request) contract.Report {
	j := jobOf(ctx)
	r.To, j.Request = d, &r
	if !j.yield(struct{}{}) {
		return contract.Report{Verdict: contract.Down}
	}
	return j.answer
}

// Send implements contract.Driver.
func (d Driver) Send(ctx context.Context, o contract.Order) contract.Report {
	return d.ask(ctx, Request{Call: "send", Order: o})
}

// Poll implements contract.Driver.
func (d Driver) Poll(ctx context.Context, location, _ string, _ time.Duration) contract.Report {
	return d.ask(ctx, Request{Call: "poll", Location: location})
}

// Start implements contract.Driver.
func (d Driver) Start(ctx context.Context, location string) contract.Report {
	return d.ask(ctx, Request{Call: "start", Location: location})
}

// Cancel implements contract.Driver.
func (d Driver) Cancel(ctx context.Context, location string, path []cdni.PID) contract.Report {
	return d.ask(ctx, Request{Call: "cancel", Location: location, Path: path})
}

// Delete implements contract.Driver.
func (d Driver) Delete(ctx context.Context, location string) contract.Report {
	return d.ask(ctx, Request{Call: "delete", Location: location})
}

// Open implements contract.Driver. It has no collections.
func (Driver) Open(context.Context) (func(string) bool, contract.Report) {
	return nil, contract.Report{Verdict: contract.Unsupported}
}

// Verify implements contract.Verifier, by the Status of the answer.
func (d Driver) Verify(ctx context.Context, r contract.ReadBack) (cdni.Verification, []cdni.Error) {
	if s := d.ask(ctx, Request{Call: "read", ReadBack: r}).Status; s != nil {
		return s.Verified, s.Errors
	}
	return cdni.Verification{Unknown: 1}, nil
}

// Peer is a contract.Identifier that makes each call its Job's Request.
type Peer struct {
	Driver
	// Own is the PID that it gives, once it has answered.
	Own   cdni.PID
	known bool
}

// Identify implements contract.Identifier.
func (p *Peer) Identify(ctx context.Context) contract.Report {
	r := p.ask(ctx, Request{Call: "identify"})
	p.known = r.Verdict == contract.Answered
	return r
}

// Identity implements contract.Identifier.
func (p *Peer) Identity() (cdni.PID, bool) { return p.Own, p.known }
