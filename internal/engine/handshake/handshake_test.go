package handshake

import (
	"io"
	"net/netip"
	"testing"

	"hither/internal/transport"
	"hither/internal/transport/mse"
	"hither/internal/transport/tcp"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

type oneTorrent peer.Handshake

func (o oneTorrent) Tagged(tag mse.Tag) (mse.Key, bool) {
	return o.InfoHash, tag == mse.TagOf(o.InfoHash)
}

func (o oneTorrent) Reply(peer.Handshake, metainfo.Hash) (peer.Handshake, error) {
	return peer.Handshake(o), nil
}

func TestEveryPairOfChoicesAgreesOrFails(t *testing.T) {
	const fails, plain, encrypted = "fails", "plain", "encrypted"
	port, err := tcp.Listen(transport.Dialer{}, netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	caller, answerer := peer.Handshake{InfoHash: metainfo.Hash{1}, PeerID: [20]byte{2}}, oneTorrent{InfoHash: metainfo.Hash{1}, PeerID: [20]byte{3}}
	connect := func(dialling, answering Encryption) string {
		for _, offer := range dialling.Offers() {
			ours, err := port.Dial(t.Context(), port.Addr())
			if err != nil {
				t.Fatal(err)
			}
			defer ours.Close()
			theirs, err := port.Accept()
			if err != nil {
				t.Fatal(err)
			}
			go func() {
				defer theirs.Close()
				if r, err := Answer(t.Context(), theirs, answering, answerer); err == nil {
					_, _ = r.Conn.Write(r.Theirs.PeerID[:]) // The caller checks that it arrives.
				}
			}()
			r, err := Initiate(t.Context(), ours, caller, offer)
			if HungUp(err) {
				continue
			}
			if echo, _ := io.ReadAll(r.Conn); err != nil || r.Theirs.PeerID != answerer.PeerID || string(echo) != string(caller.PeerID[:]) {
				t.Fatalf("got %+v and %x: %v", r.Theirs, echo, err)
			}
			return map[bool]string{false: plain, true: encrypted}[r.Encrypted]
		}
		return fails
	}
	for dialling, row := range [][4]string{
		AllowEncryption:   {plain, plain, encrypted, plain},
		PreferEncryption:  {encrypted, encrypted, encrypted, plain},
		RequireEncryption: {encrypted, encrypted, encrypted, fails},
		NoEncryption:      {plain, plain, fails, plain},
	} {
		for answering, want := range row {
			if got := connect(Encryption(dialling), Encryption(answering)); got != want {
				t.Errorf("choice %d dials choice %d: %s, want %s", dialling, answering, got, want)
			}
		}
	}
}
