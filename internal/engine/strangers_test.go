package engine

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"hither/internal/wire/peer"
)

// callAs calls a torrent, sends what a client sends first, and reads the handshake.
func callAs(t *testing.T, torrent running, hello peer.Hello, more ...peer.Message) net.Conn {
	sock, err := net.Dial("tcp", torrent.node.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { sock.Close() })
	opening := peer.Handshake{InfoHash: torrent.hash, PeerID: NewPeerID(), Fast: true, Extensions: true}.Append(nil)
	for _, m := range append([]peer.Message{{Type: peer.HaveNone}, peer.Extend(peer.HelloExtension, hello.Encode())}, more...) {
		opening = m.Append(opening)
	}
	if err := sock.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	if _, err := sock.Write(opening); err != nil {
		t.Fatal(err)
	}
	theirs, err := peer.ReadHandshake(sock)
	if err == nil {
		err = theirs.ReadPeerID(sock)
	}
	if err != nil {
		t.Fatal(err)
	}
	return sock
}

func TestPeersFoundInPublicGetNothingOnceALinkProvesPrivate(t *testing.T) {
	s := newSample(t, 2, true)
	seed := s.seed(t)
	// It has the link too, and says nothing. The others that are found in public do not answer.
	listed := s.start(t, s.empty(), Spec{Hash: s.info.Hash})
	defaults := newTestTracker(t, listed)
	const exchanged, caller, newcomer = 1, 2, 3 // ports

	link := s.start(t, s.empty(), Spec{Hash: s.info.Hash, Seed: true, DefaultTrackers: defaults.lists})
	callAs(t, link, peer.Hello{Port: caller}, peer.Extend(exchangeExtension, peer.Exchange{
		Added: []peer.Contact{{Addr: netip.AddrPortFrom(link.node.Addr().Addr(), exchanged)}},
	}.Encode()))
	eventually(t, "it knows all three", func() bool { return len(link.Contacts().Known) == 3 })
	link.hearOf(seed, fromUser)
	eventually(t, "it proves private", func() bool { return link.QuickStatus().Info != nil })
	link.hearOf(seed, fromUser) // Its tracker would name the seed again.
	receive(t, "the download", link.Complete())

	for _, port := range []uint16{listed.node.Addr().Port(), exchanged, caller, 0} {
		if got, _ := io.ReadAll(callAs(t, link, peer.Hello{Port: port})); len(got) > 0 {
			t.Errorf("the stranger on port %d was sent %q", port, got)
		}
	}
	if listed.QuickStatus().Info != nil {
		t.Error("a stranger got the metadata")
	}
	if _, err := callAs(t, link, peer.Hello{Port: newcomer}).Read(make([]byte, 1)); err != nil {
		t.Errorf("another peer of the same host was refused: %v", err)
	}
	link.hearOf(listed, fromUser)
	receive(t, "the download of a stranger that has been named", listed.Complete())
}

func TestAPeerThatTheLinkNamesServesItsPrivateTorrent(t *testing.T) {
	s := newSample(t, 2, true)
	seed := s.seed(t)
	link := s.start(t, s.empty(), Spec{Hash: s.info.Hash, Peers: addressOf(seed), DefaultTrackers: newTestTracker(t, seed).lists})
	receive(t, "the download", link.Complete())
}
