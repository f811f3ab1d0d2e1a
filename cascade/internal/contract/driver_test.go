package contract

import (
	"errors"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestAnErrorWithoutAVerdictIsNoSuccess(t *testing.T) {
	r := Checked(Report{Status: &cdni.Status{State: cdni.Complete}, Err: errors.New("no route")})
	if !TryAgain(r) || r.Status != nil || r.Cause == "" {
		t.Errorf("it is taken as %+v", r)
	}
}
