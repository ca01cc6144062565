package node

import (
	"testing"
	"time"
)

func TestATrickleOfMetadataIsGivenUpAndLaterBorneWith(t *testing.T) {
	now := 30 * time.Second
	m := metadataPeer{heardAt: now, data: make([]byte, 20*metadataRate/4)}
	for tries, want := range []bool{true, true, false} {
		if m.tries = tries; m.tooSlow(now) != want {
			t.Errorf("after %d tries, too slow: %v", tries, !want)
		}
	}
}
