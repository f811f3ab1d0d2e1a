package trafficserver

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/rewrite"
)

// maxSlices bounds the requests for one object: a terabyte, in slices of a megabyte.
const maxSlices = 1 << 20

// sliced reports whether the config says that an object is kept in slices.
func (c cache) sliced(host, target string) bool {
	if c.slices.Size == 0 || c.slices.Scope == nil {
		return c.slices.Size > 0
	}
	u, err := rewrite.ParseURL("https://" + host + target)
	return err == nil && c.slices.Scope.Has(u)
}

// purgeSlices calls purge with the Range of each slice of an object. A viewer who
// seeks leaves gaps, so it goes by the object's length, which it learns by asking for
// the first byte. It goes on while slices are found, in case an older version was longer.
func (c cache) purgeSlices(ctx context.Context, n *fleet.Node, v driver.View, purge func(byteRange string) (found bool, err error)) error {
	a, err := c.Get(ctx, n, v.With("Range", "bytes=0-0"))
	if err != nil {
		return err
	}
	total := a.Header.Get("Content-Length")
	if a.Status != http.StatusOK {
		_, total, _ = strings.Cut(a.Header.Get("Content-Range"), "/")
	}
	length, unknown := strconv.ParseInt(total, 10, 64)
	size := int64(c.slices.Size)
	for i := range int64(maxSlices) {
		found, err := purge(fmt.Sprintf("bytes=%d-%d", i*size, (i+1)*size-1))
		switch {
		case err != nil:
			return err
		case found || i*size < length:
		case unknown != nil:
			return fleet.Unconfirmed(fmt.Sprintf("a cache keeps it in slices, and answered HTTP %d when asked for its length, so slices after the first gap may be left", a.Status))
		default:
			return nil
		}
	}
	return fleet.Unconfirmed(fmt.Sprintf("a cache keeps it in more than %d slices, and those after them are left", maxSlices))
}
