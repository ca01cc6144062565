package engine

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"hither/internal/transport"
)

func TestOnlyTheUserCanNameALinkLocalPeer(t *testing.T) {
	const usersPeer, linksPeer, linksLocalPeer = "169.254.10.11:1", "10.0.0.1:1", "169.254.10.10:1"
	called := make(chan string, 100)
	neverConnect := func(_, address string, _ syscall.RawConn) error {
		if !strings.HasSuffix(address, ":1") { // the node's own listener
			return nil
		}
		called <- address
		return errors.New("this test connects to nobody")
	}
	n := loopbackNode(t, transport.Dialer{Control: neverConnect})

	refused, err := n.Add(Spec{Hash: [20]byte{1}, LinkPeers: []string{linksLocalPeer}})
	if err != nil {
		t.Fatal(err)
	}
	eventually(t, "the link's peer is dealt with", func() bool { return refused.Status().DialErr != nil })
	if err := refused.Status().DialErr; !strings.Contains(err.Error(), "--peer") || len(called) > 0 {
		t.Errorf("got %v, after %d calls", err, len(called))
	}
	if _, err := n.Add(Spec{Hash: [20]byte{2}, Peers: []string{usersPeer}, LinkPeers: []string{linksPeer}}); err != nil {
		t.Fatal(err)
	}
	for awaited := map[string]bool{usersPeer: true, linksPeer: true}; len(awaited) > 0; {
		delete(awaited, receive(t, "a call", called))
	}
}
