package node

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/store"
)

const brokerFile = `{pid: "AS64500:0", listen: "127.0.0.1:0", admin: {listen: "127.0.0.1:0"}, allow-no-peers: true,
	accounts: [{name: vendor, kind: fastly, token: dummy, url: "http://127.0.0.1:1"}],
	downstreams: [{name: east, pid: "AS64501:0", kind: cit-v2, url: "http://127.0.0.1:1/triggers"}]}`

// brokerWith starts a node with so many stored customers, each with a vendor's service of its own. It returns what gives one a new token.
func brokerWith(tb testing.TB, customers int) (change func()) {
	c, problems := kinds.Parse(filepath.Join(tb.TempDir(), "tcdn.yaml"), []byte(brokerFile), os.LookupEnv)
	if c == nil {
		tb.Fatal(problems)
	}
	n, err := Host{Store: store.Options{NoSync: true}}.Open(c, zap.NewNop())
	if err != nil {
		tb.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { _ = n.Run(tb.Context()) })
	tb.Cleanup(running.Wait)
	client, err := remote.Link{URL: n.AdminURL()}.Client()
	if err != nil {
		tb.Fatal(err)
	}
	admin := remote.Admin{Client: client}
	ask := func(method, route, body string) {
		if _, err := remote.Ask[control.Outcome](tb.Context(), admin, method, "/customers/"+route, nil, []byte(body)); err != nil {
			tb.Error(route, err)
		}
	}
	var storing errgroup.Group
	storing.SetLimit(2000)
	for i := range customers {
		storing.Go(func() error {
			ask(http.MethodPut, fmt.Sprint("c", i), fmt.Sprintf(`{upstreams: [{name: c%d, pid: "AS64497:%[1]d", token: t%[1]d, hosts: [www.c%[1]d.test, img.c%[1]d.test]}],
				downstreams: [{name: d%[1]d, account: vendor, service: s%[1]d}]}`, i))
			return nil
		})
	}
	_ = storing.Wait() // Each has reported its own.
	return func() { ask(http.MethodPost, "c0/rotate", "") }
}

func liveBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func BenchmarkAChangeOfOneCustomer(b *testing.B) {
	for _, customers := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(customers), func(b *testing.B) {
			for change := brokerWith(b, customers); b.Loop(); {
				change()
			}
			b.ReportMetric(float64(liveBytes())/float64(customers), "live-B/customer")
		})
	}
}
