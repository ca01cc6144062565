//go:build unix

package e2e

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/daemon/model"
	wire "hither/internal/wire/peer"
)

const (
	block = 16 * kib
	// faultTestPieces is how many pieces the content has. Each has stagedPiece bytes.
	faultTestPieces = 32
)

// A faultyPeerTest is a download that meets a faulty scripted peer before any honest peer.
type faultyPeerTest struct {
	scene
	content             lab.Content
	torrent             lab.Torrent
	fetcher, faultyHost lab.Host
}

func newFaultyPeerTest(t *testing.T) faultyPeerTest {
	s := newScene(t)
	g := faultyPeerTest{scene: s, content: s.content(oneFile(faultTestPieces * stagedPiece)), fetcher: s.local(), faultyHost: s.localAt("127.0.66.1")}
	g.torrent = s.create(g.content, "--piece-length", "64KiB")
	return g
}

// startHonestSeed starts a seed that dials the downloader.
func (g faultyPeerTest) startHonestSeed() {
	g.Helper()
	g.seed(g.local(), g.torrent, g.content, peerFlags(g.fetcher)...)
}

// A scriptedPeer wraps the lab's, with methods that end the test on any error.
type scriptedPeer struct {
	*lab.ScriptedPeer
	s scene
}

func (s scene) connectPeer(from, to lab.Host, torrent lab.Torrent) scriptedPeer {
	s.Helper()
	p, err := from.ConnectPeer(s.ctx, to, torrent)
	s.check(err)
	return scriptedPeer{p, s}
}

func (p scriptedPeer) send(messages ...wire.Message) {
	p.s.Helper()
	p.s.check(p.Send(messages...))
}

func (p scriptedPeer) await(types ...wire.Type) wire.Message {
	p.s.Helper()
	m, err := p.Await(types...)
	p.s.check(err)
	return m
}

// awaitDropped waits until the other side hangs up.
func (p scriptedPeer) awaitDropped() {
	p.s.Helper()
	if _, err := p.Await(); p.s.ctx.Err() != nil {
		p.s.Fatalf("the scripted peer was never dropped: %v", err)
	}
}

// offerAll offers every piece, and returns the first request.
func (p scriptedPeer) offerAll() wire.Message {
	p.s.Helper()
	p.send(wire.Message{Type: wire.HaveAll}, wire.Message{Type: wire.Unchoke})
	return p.await(wire.Request)
}

// zerosFor returns a wrong answer to a request.
func zerosFor(request wire.Message) wire.Message {
	return wire.Message{Type: wire.Piece, Index: request.Index, Begin: request.Begin, Payload: make([]byte, request.Length)}
}

func TestFaultAPeerTakesRequestsAndStalls(t *testing.T) {
	t.Parallel()
	for name, sent := range map[string]int{"at once": 0, "within a block": block / 2} {
		t.Run(name, func(t *testing.T) {
			g := newFaultyPeerTest(t)
			get := g.get(g.fetcher, g.torrent.Path, g.TempDir())
			p := g.connectPeer(g.faultyHost, g.fetcher, g.torrent)
			_, err := p.Write(zerosFor(p.offerAll()).Append(nil)[:sent])
			g.check(err)
			g.startHonestSeed()
			get.completes(g.content)
		})
	}
}

func TestFaultPeersWithholdOrForgeTheMetadata(t *testing.T) {
	g := newFaultyPeerTest(t)
	get := g.get(g.fetcher, g.torrent.Magnet(), g.TempDir(), "--verbose")
	const size = 1000
	asked := func() scriptedPeer {
		p := g.connectPeer(g.faultyHost, g.fetcher, g.torrent)
		g.check(p.Hello(wire.Hello{Metadata: lab.MetadataExtension, MetadataSize: size}))
		_, err := p.AwaitExtension(lab.MetadataExtension)
		g.check(err)
		return p
	}
	forger := asked()
	forger.send(wire.Extend(forger.Theirs.Metadata, wire.Metadata{Type: wire.MetadataData, Total: size, Data: make([]byte, size)}.Encode()))
	get.awaitStderr("it sent metadata that does not match the info-hash")
	asked()
	g.startHonestSeed()
	get.completes(g.content)
}

func TestFaultPeersTakeEverySlotAndNeverRead(t *testing.T) {
	g := newFaultyPeerTest(t)
	origin := g.local()
	g.seed(origin, g.torrent, g.content, "--site", "lagos")
	const slots = 8
	for range slots {
		p := g.connectPeer(g.faultyHost, origin, g.torrent)
		p.send(wire.Message{Type: wire.HaveNone}, wire.Message{Type: wire.Interested})
		p.await(wire.Unchoke)
		p.send(slices.Repeat([]wire.Message{{Type: wire.Request, Length: stagedPiece}}, 1000)...)
		p.await(wire.Piece)
	}
	g.get(g.fetcher, g.torrent.Path, g.TempDir(), append(peerFlags(origin), "--site", "berlin")...).completes(g.content)
}

// The piece has blocks from two peers, so its hash does not say which of them lied.
func TestFaultOneBadBlockDropsOnlyItsSender(t *testing.T) {
	g := newFaultyPeerTest(t)
	get := g.get(g.fetcher, g.torrent.Path, g.TempDir(), "--seed")
	p := g.connectPeer(g.faultyHost, g.fetcher, g.torrent)
	p.send(zerosFor(p.offerAll()))
	g.startHonestSeed()
	get.completes(g.content)
	get.awaitStderr("dropped a peer (peer " + p.LocalAddr().String() + "; cause it sent bad data)")
	if dropped := strings.Count(get.Stderr.String(), "bad data"); dropped != 1 {
		t.Errorf("%d peers were dropped", dropped)
	}
}

func TestFaultASenderOfBadDataReconnectsWithNewIDs(t *testing.T) {
	g := newFaultyPeerTest(t)
	get := g.get(g.fetcher, g.torrent.Path, g.TempDir())
	for range 3 {
		p := g.connectPeer(g.faultyHost, g.fetcher, g.torrent)
		request := p.offerAll()
		for err := error(nil); err == nil; request, err = p.Await(wire.Request) {
			// Once the peer is dropped, Await fails too.
			_ = p.Send(zerosFor(request))
		}
		get.awaitStderr("dropped a peer (peer " + p.LocalAddr().String() + "; cause it sent bad data)")
	}
	// This one is dropped for its address, before it has sent a message.
	g.connectPeer(g.faultyHost, g.fetcher, g.torrent).awaitDropped()
	g.startHonestSeed()
	get.completes(g.content)
}

func TestFaultAPeerFloodsASeed(t *testing.T) {
	t.Parallel()
	// maxGrowth is what a flood may add to the seed's memory. Blocks have a budget of 32 MiB,
	// and the garbage collector lets the heap double.
	const maxGrowth = 96 * mib
	for name, c := range map[string]struct {
		message wire.Message
		bytes   int
		// If it is set, the seed must drop the peer for this reason.
		cause string
	}{
		"keep-alives":          {message: wire.Message{Type: wire.KeepAlive}, bytes: 2 * mib},
		"haves":                {message: wire.Message{Type: wire.Have}, bytes: 2 * mib},
		"blocks not asked for": {message: zerosFor(wire.Message{Length: block}), bytes: 128 * mib},
		"requests":             {message: wire.Message{Type: wire.Request, Length: block}, bytes: 64 * mib, cause: "it does not read what it is sent"},
		"huge messages":        {message: zerosFor(wire.Message{Length: mib}), bytes: 64 * mib, cause: "over the limit"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newFaultyPeerTest(t)
			g.needNamespaces()
			origin := g.local()
			seed := g.seed(origin, g.torrent, g.content, "--verbose")
			before, err := seed.PeakResident()
			g.check(err)

			p, one := g.connectPeer(g.faultyHost, origin, g.torrent), c.message.Append(nil)
			wave := bytes.Repeat(one, 1+mib/len(one))
			for sent := 0; sent < c.bytes && err == nil; sent += len(wave) {
				_, err = p.Write(wave)
			}
			if c.cause != "" {
				seed.awaitStderr(c.cause)
			} else {
				// The answer to one more request shows that the seed has read the whole flood.
				p.send(wire.Message{Type: wire.Request, Length: block})
				p.await(wire.Reject)
			}
			after, err := seed.PeakResident()
			g.check(err)
			t.Logf("it grew by %d MiB", (after-before)/mib)
			if after-before > maxGrowth {
				t.Errorf("that is over %d MiB", maxGrowth/mib)
			}
			g.get(g.fetcher, g.torrent.Path, g.TempDir(), peerFlags(origin)...).completes(g.content)
		})
	}
}

// There are more callers than a seed has room for, and each would keep its place for 10 s.
func TestFaultSilentCallersFloodASeed(t *testing.T) {
	g := newFaultyPeerTest(t)
	origin := g.local()
	seed := g.seed(origin, g.torrent, g.content, "--verbose")
	for range 600 {
		conn, err := g.faultyHost.Dial(g.ctx, "tcp", origin.Addr.String())
		g.check(err)
		defer conn.Close()
	}
	g.get(g.fetcher, g.torrent.Path, g.TempDir(), peerFlags(origin)...).completes(g.content)
	seed.awaitStderr("its address has too many handshakes waiting")
}

// claimPlace makes the peer say that it is at a place, and that it follows the import rule.
func (p scriptedPeer) claimPlace(place string) {
	p.s.Helper()
	p.s.check(p.Hello(wire.Hello{Hither: lab.HitherExtension}))
	p.send(p.Note(wire.Note{Type: wire.Greeting, On: true, Place: place}))
}

func (p scriptedPeer) claimAll() {
	p.s.Helper()
	for piece := range uint32(faultTestPieces) {
		p.send(p.Note(wire.Note{Type: wire.Claim, Piece: piece}))
	}
}

func TestFaultAPeerPosesAsAMate(t *testing.T) {
	t.Parallel()
	const sites = "127.0.0.0/24,berlin\n127.0.66.0/24,lagos\n"
	hasAll := func(p scriptedPeer) { p.send(wire.Message{Type: wire.HaveAll}) }
	for name, c := range map[string]struct {
		// A sites file says where the scripted peer really is.
		listed bool
		lie    func(scriptedPeer)
		tier   string
	}{
		"against the sites file":  {true, scriptedPeer.claimAll, "world"},
		"and claims every piece":  {false, scriptedPeer.claimAll, "network"},
		"that has all and chokes": {false, hasAll, "network"},
		"that has all and stalls": {false, func(p scriptedPeer) { p.offerAll() }, "network"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newFaultyPeerTest(t)
			flags := []string{"--site", "berlin"}
			if c.listed {
				flags = []string{"--sites", g.file("sites.csv", sites)}
			}
			d := g.daemon(flags...)
			d.do("add", g.torrent.Path)
			d.awaitStates(model.Downloading)
			p := g.connectPeer(g.faultyHost, d.host, g.torrent)
			p.claimPlace("berlin")
			c.lie(p)
			p.send(wire.Message{Type: wire.Request, Length: block})
			// The answer shows that the daemon has read the earlier messages.
			p.await(wire.Reject)
			seen := d.awaitDetail(g.torrent, "met the scripted peer", func(t model.Detail) bool { return len(t.Connections) == 1 })
			if got := seen.Connections[0]; got.Tier != c.tier {
				t.Fatalf("the scripted peer is taken for %+v, want the tier %s", got, c.tier)
			}
			g.seed(g.localAt("127.0.66.2"), g.torrent, g.content, append(peerFlags(d.host), "--site", "lagos")...)
			if got := d.awaitStates(model.Seeding)[0]; got.BytesByTier["world"] != g.content.Size {
				t.Errorf("bytes by tier are %v, want all from the far seed", got.BytesByTier)
			}
			g.check(g.content.Verify(d.dir))
		})
	}
}
