package inspect

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

func TestALegThatHasJoinedWithoutWaitingDoesNotReadAsSent(t *testing.T) {
	other := uuid.New()
	record := &store.Record{Upstream: "right", Created: 1, Legs: []store.Leg{{State: cdni.Processed, Ready: 2, Ended: 2, Joined: &store.Join{Trigger: other}}}}
	for tenant, named := range map[string]string{"": ", as " + other.String(), "right": ""} {
		var got []string
		for _, e := range timeline(record, tenant) {
			got = append(got, e.Kind+": "+e.Text)
		}
		want := []string{
			"accepted: accepted from right", "joined: not sent, since the same trigger has come by another way" + named,
			"finished: processed, since the other way reports the outcome",
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("for %q (-want +got):\n%s", tenant, diff)
		}
	}
}
