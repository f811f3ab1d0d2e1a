package node

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/logging"
)

// spoolOf returns nil if no downstream has logs.
func spoolOf(c *config.Config) (*logging.Spool, error) {
	if c.Logs.Dir == "" {
		return nil, nil
	}
	s := &logging.Spool{Dir: c.Logs.Dir, Keep: c.Logs.Keep}
	return s, s.Open()
}

func (l *links) puller(d config.Downstream, upstreamID func(name string) string) *logging.Puller {
	return &logging.Puller{
		Downstream: d, Link: l.peerLink(d, append([]string{d.Logging.URL}, d.Logging.Origins...)...),
		Splitter: logging.NewSplitter(l.config, l.owners(), d, upstreamID), MaxSize: int64(l.config.Logs.MaxSize),
	}
}

// repeat calls do after each pause that it asks for, until ctx is done. It logs each error that is not the one before.
func repeat(ctx context.Context, log *zap.Logger, what string, do func(context.Context) (time.Duration, error)) {
	trouble := ""
	for wait := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		var err error
		if wait, err = do(ctx); err == nil || ctx.Err() != nil {
			trouble = ""
		} else if err.Error() != trouble {
			trouble = err.Error()
			log.Warn(what, zap.Error(err))
		}
	}
}

// logWork returns what must run for a config's logs.
func (n *Node) logWork(l *links) (jobs []func(context.Context)) {
	if l.spool == nil {
		return nil
	}
	for _, d := range l.config.Downstreams {
		if d.Logging.URL == "" {
			continue
		}
		p := l.puller(d, n.cascade.UpstreamID)
		p.ID = n.cascade.DownstreamID(d.Name)
		p.Spool, p.Log, p.Count = *l.spool, n.log.With(zap.String("downstream", d.Name)), func(outcome string) { n.telemetry.Pulled(d.Name, outcome) }
		jobs = append(jobs, func(ctx context.Context) {
			repeat(ctx, p.Log, "cannot take its logs", func(ctx context.Context) (time.Duration, error) {
				if !n.up(d.Name) {
					return d.Logging.Refresh, nil
				}
				next, err := p.Poll(ctx)
				if err != nil && ctx.Err() == nil {
					p.Count("failed")
				}
				return next, err
			})
		})
	}
	return append(jobs, func(ctx context.Context) {
		repeat(ctx, n.log, "cannot remove old logs", func(context.Context) (time.Duration, error) { return time.Hour, l.spool.Sweep() })
	})
}
