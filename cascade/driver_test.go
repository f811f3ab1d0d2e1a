package cascade

import (
	"errors"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestAnErrorWithoutAVerdictIsNoSuccess(t *testing.T) {
	r := Report{Status: &cdni.Status{State: cdni.Complete}, Err: errors.New("no route")}.checked()
	if !r.retry() || r.Status != nil || r.Cause == "" {
		t.Errorf("it is taken as %+v", r)
	}
}
