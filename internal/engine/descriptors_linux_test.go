package engine

import (
	"os"
	"testing"

	"hither/internal/wire/metainfo"
)

func TestIdleTorrentsHoldNoDescriptorsOfTheirOwn(t *testing.T) {
	const torrents = 200
	open := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Fatal(err)
		}
		return len(entries)
	}
	tracker := newTestTracker(t)
	n, before := newSample(t, 1, false).seed(t).node, open()
	for i := range torrents {
		if _, err := n.Add(Spec{Hash: metainfo.Hash{1, byte(i)}, Trackers: tracker.lists}); err != nil {
			t.Fatal(err)
		}
	}
	eventually(t, "all are announced", func() bool { return len(tracker.heard()) == torrents })
	// The connections to the tracker are shared, and both their ends are in this process.
	if grown := open() - before; grown >= torrents/2 {
		t.Errorf("%d torrents hold %d descriptors", torrents, grown)
	} else {
		t.Logf("%d torrents hold %d descriptors", torrents, grown)
	}
}
