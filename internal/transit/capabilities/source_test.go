package capabilities

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

type memoryStore map[string][]byte

func (m memoryStore) Recall(name string) ([]byte, error) { return m[name], nil }

func (m memoryStore) Remember(name string, fact []byte) error {
	m[name] = fact
	return nil
}

func sourceAt(origin *tt.Origin) *Source {
	d := downstream(cdni.V2)
	d.FCI = config.FCI{URL: "http://east.test/fci", Refresh: time.Minute}
	return &Source{Copy: NewCopy(), Config: d, Link: tt.Network{"east.test": origin}.Link(d.FCI.URL)}
}

func TestABadAdvertisementIsNamedAndTheLastGoodOneStays(t *testing.T) {
	good := tt.Advertisement(tt.Delivery("http/1.1"), endpointAt("a", "v2"))
	for doc, want := range map[string]string{
		"{":  "the document is not valid JSON, at line 1",
		"{}": "capabilities is missing",
		"":   "HTTP 404",
		tt.Advertisement(tt.Capability("Logging", "{}")):                                                                         "capabilities[0].capability-value.record-type is missing",
		tt.Advertisement(tt.Delivery("http/1.1", tt.Footprint("countrycode", "sweden"))):                                         `capabilities[0].footprints[0].footprint-value[0] is "sweden"`,
		tt.Advertisement(tt.Capability("DeliveryProtocol", `{"delivery-protocols":[7]}`)):                                        "capabilities[0].capability-value.delivery-protocols[0] must be a string",
		tt.Advertisement(tt.Capability("CITEndpoint", `{"trigger-endpoint-uri":"http://far.test/t","trigger-versions":["v2"]}`)): "has no TLS",
	} {
		for cacheControl, stays := range map[string]bool{"max-age=5": true, "max-age=5, must-revalidate": false} {
			synctest.Test(t, func(t *testing.T) {
				origin := &tt.Origin{Docs: map[string]string{"/fci": good}, CacheControl: cacheControl}
				s := sourceAt(origin)
				next, err := s.Refresh(t.Context())
				testassert.Must(t, err)
				testassert.Equal(t, "the wait for the next reading", next, 5*time.Second)
				origin.Docs["/fci"] = doc
				time.Sleep(10 * time.Minute)
				_, err = s.Refresh(t.Context())
				testassert.Says(t, "the error", fmt.Sprint(err), want)
				testassert.Equal(t, "viewers are still sent by it", s.Advertisement() != nil, stays)
				testassert.Equal(t, "triggers are sent to", endpoints(s.Choice()), "a v2")
			})
		}
	}
}

func TestAfterARestartTheStoredAdvertisementIsForTriggersAlone(t *testing.T) {
	origin := tt.NewOrigin(map[string]string{"/fci": tt.Advertisement(endpointAt("a", "v2"))})
	before, after, store := sourceAt(origin), sourceAt(origin), memoryStore{}
	before.Store, after.Store = store, store
	_, err := before.Refresh(t.Context())
	testassert.Must(t, err)
	testassert.Equal(t, "guessed at first", after.Choice().Regions[cdni.Content][0].Guessed, true)
	testassert.Must(t, after.Recall())
	testassert.Equal(t, "triggers are sent to", endpoints(after.Choice()), "a v2")
	testassert.Equal(t, "viewers are sent by it", after.Advertisement() != nil, false)
}

func TestAFileThatIsBadOrGoneLeavesTheLastGoodOneInForce(t *testing.T) {
	s := sourceAt(nil)
	s.Config.FCI.File = filepath.Join(t.TempDir(), "east.json")
	refresh := func() bool {
		_, err := s.Refresh(t.Context())
		testassert.Equal(t, "in force", s.Advertisement().Lines(), []string{"delivery http/1.1"})
		return err == nil
	}
	testassert.Must(t, os.WriteFile(s.Config.FCI.File, []byte("\ufeff"+tt.Advertisement(tt.Delivery("http/1.1"))), 0o600))
	testassert.Equal(t, "a good one is read", refresh(), true)
	testassert.Must(t, os.WriteFile(s.Config.FCI.File, []byte("{"), 0o600))
	testassert.Equal(t, "a bad one is read", refresh(), false)
	testassert.Must(t, os.Remove(s.Config.FCI.File))
	testassert.Equal(t, "a missing one is read", refresh(), false)
}
