package exchange

import (
	"context"
	"sync/atomic"
)

type countKey struct{}

// Counting returns a context that counts the requests which are made with it and are answered. A redirect is one with the request that it leads to.
func Counting(ctx context.Context) (context.Context, *atomic.Int64) {
	answered := new(atomic.Int64)
	return context.WithValue(ctx, countKey{}, answered), answered
}

func count(ctx context.Context) {
	if answered, ok := ctx.Value(countKey{}).(*atomic.Int64); ok {
		answered.Add(1)
	}
}
