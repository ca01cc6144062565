//go:build unix

package e2e

import (
	"os"
	"testing"
)

// The scheduler decides which thread enters a new namespace, so the test makes many of them.
func TestNetworksLeaveTheLabInItsOwnNamespace(t *testing.T) {
	s := newScene(t)
	for range 32 {
		s.network()
	}
	process, err := os.Readlink("/proc/self/ns/net")
	s.check(err)
	thread, err := os.Readlink("/proc/thread-self/ns/net")
	s.check(err)
	if process != thread {
		t.Errorf("/proc/net shows %s, and the lab is in %s", process, thread)
	}
}
