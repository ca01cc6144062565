package announce

import (
	"fmt"
	"testing"
)

func TestAKeyIsTheSameOverHTTPAndUDP(t *testing.T) {
	for query, want := range map[string]uint32{"port=1&key=00C0FFEE": 0xc0ffee, "key=c0ffee&port=1": 0xc0ffee, "passkey=1": 0, "key=": 0} {
		if got := ParseKey(query); got != want {
			t.Errorf("%s: got %x, want %x", query, got, want)
		}
	}
	if a, b := ParseKey("key=Xy%01z"), ParseKey("key=Xy%02z"); a == 0 || a == b {
		t.Errorf("keys that are not hex give %x and %x", a, b)
	}
}

func TestClientsThatDifferLittleHaveDifferentDigests(t *testing.T) {
	seen := map[[5]byte]bool{{}: true}
	for id := range 200 {
		for key := range uint32(200) {
			r := Request{PeerID: [20]byte(fmt.Appendf(nil, "-HI0100-%012d", id)), Key: key + 1}
			if seen[r.Client()] {
				t.Fatalf("%s with key %d has another's digest", r.PeerID, r.Key)
			}
			seen[r.Client()] = true
		}
	}
	if r := (Request{PeerID: [20]byte{1}}); r.Client() != [5]byte{} {
		t.Error("a client with no key has a digest")
	}
}
