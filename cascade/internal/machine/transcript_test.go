package machine_test

import (
	"testing"

	"github.com/tcdn/tcdn/cascade/internal/transcript"
)

func TestTranscripts(t *testing.T) { transcript.Run(t) }
