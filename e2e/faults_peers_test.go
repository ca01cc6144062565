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
	// A target has so many pieces, of stagedPiece bytes.
	targetPieces = 32
)

// A target is a download that meets a puppet before any honest peer.
type target struct {
	scene
	content       lab.Content
	torrent       lab.Torrent
	fetcher, liar lab.Host
}

func newTarget(t *testing.T) target {
	s := newScene(t)
	g := target{scene: s, content: s.content(oneFile(targetPieces * stagedPiece)), fetcher: s.local(), liar: s.localAt("127.0.66.1")}
	g.torrent = s.create(g.content, "--piece-length", "64KiB")
	return g
}

// rescue starts the honest seed.
func (g target) rescue() {
	g.Helper()
	g.seed(g.local(), g.torrent, g.content, dial(g.fetcher)...)
}

// A puppet is the lab's, with methods that end the test on any error.
type puppet struct {
	*lab.Puppet
	s scene
}

func (s scene) call(from, to lab.Host, torrent lab.Torrent) puppet {
	s.Helper()
	p, err := from.Call(s.ctx, to, torrent)
	s.check(err)
	return puppet{p, s}
}

func (p puppet) send(messages ...wire.Message) {
	p.s.Helper()
	p.s.check(p.Send(messages...))
}

func (p puppet) await(types ...wire.Type) wire.Message {
	p.s.Helper()
	m, err := p.Await(types...)
	p.s.check(err)
	return m
}

// isDropped waits until the other side hangs up.
func (p puppet) isDropped() {
	p.s.Helper()
	if _, err := p.Await(); p.s.ctx.Err() != nil {
		p.s.Fatalf("the puppet was never dropped: %v", err)
	}
}

// lure offers every piece, and returns the first request.
func (p puppet) lure() wire.Message {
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
			g := newTarget(t)
			get := g.get(g.fetcher, g.torrent.Path, g.TempDir())
			p := g.call(g.liar, g.fetcher, g.torrent)
			_, err := p.Write(zerosFor(p.lure()).Append(nil)[:sent])
			g.check(err)
			g.rescue()
			get.completes(g.content)
		})
	}
}

func TestFaultPeersWithholdOrForgeTheMetadata(t *testing.T) {
	g := newTarget(t)
	get := g.get(g.fetcher, g.torrent.Magnet(), g.TempDir(), "--verbose")
	const size = 1000
	asked := func() puppet {
		p := g.call(g.liar, g.fetcher, g.torrent)
		g.check(p.Hello(wire.Hello{Metadata: lab.PuppetMetadata, MetadataSize: size}))
		_, err := p.AwaitExtension(lab.PuppetMetadata)
		g.check(err)
		return p
	}
	forger := asked()
	forger.send(wire.Extend(forger.Theirs.Metadata, wire.Metadata{Type: wire.MetadataData, Total: size, Data: make([]byte, size)}.Encode()))
	get.says("it sent metadata that does not match the info-hash")
	asked()
	g.rescue()
	get.completes(g.content)
}

func TestFaultPeersTakeEverySlotAndNeverRead(t *testing.T) {
	g := newTarget(t)
	origin := g.local()
	g.seed(origin, g.torrent, g.content, "--site", "lagos")
	const slots = 8
	for range slots {
		p := g.call(g.liar, origin, g.torrent)
		p.send(wire.Message{Type: wire.HaveNone}, wire.Message{Type: wire.Interested})
		p.await(wire.Unchoke)
		p.send(slices.Repeat([]wire.Message{{Type: wire.Request, Length: stagedPiece}}, 1000)...)
		p.await(wire.Piece)
	}
	g.get(g.fetcher, g.torrent.Path, g.TempDir(), append(dial(origin), "--site", "berlin")...).completes(g.content)
}

// The piece has blocks from two peers, so its hash does not say which of them lied.
func TestFaultOneBadBlockConvictsItsSenderAlone(t *testing.T) {
	g := newTarget(t)
	get := g.get(g.fetcher, g.torrent.Path, g.TempDir(), "--seed")
	p := g.call(g.liar, g.fetcher, g.torrent)
	p.send(zerosFor(p.lure()))
	g.rescue()
	get.completes(g.content)
	get.says("dropped a peer (peer " + p.LocalAddr().String() + "; cause it sent bad data)")
	if dropped := strings.Count(get.Stderr.String(), "bad data"); dropped != 1 {
		t.Errorf("%d peers were dropped", dropped)
	}
}

func TestFaultACorrupterComesBackUnderNewNames(t *testing.T) {
	g := newTarget(t)
	get := g.get(g.fetcher, g.torrent.Path, g.TempDir())
	for range 3 {
		p := g.call(g.liar, g.fetcher, g.torrent)
		request := p.lure()
		for err := error(nil); err == nil; request, err = p.Await(wire.Request) {
			_ = p.Send(zerosFor(request)) // once it is dropped, Await fails too
		}
		get.says("dropped a peer (peer " + p.LocalAddr().String() + "; cause it sent bad data)")
	}
	g.call(g.liar, g.fetcher, g.torrent).isDropped() // before it has said a word
	g.rescue()
	get.completes(g.content)
}

func TestFaultAPeerFloodsASeed(t *testing.T) {
	t.Parallel()
	// floodRoom is what a flood may add to the seed's memory: blocks have a budget of
	// 32 MiB, and the collector lets the heap double.
	const floodRoom = 96 * mib
	for name, c := range map[string]struct {
		message wire.Message
		bytes   int
		cause   string // of the puppet's end, if it is to have one
	}{
		"keep-alives":          {message: wire.Message{Type: wire.KeepAlive}, bytes: 2 * mib},
		"haves":                {message: wire.Message{Type: wire.Have}, bytes: 2 * mib},
		"blocks not asked for": {message: zerosFor(wire.Message{Length: block}), bytes: 128 * mib},
		"requests":             {message: wire.Message{Type: wire.Request, Length: block}, bytes: 64 * mib, cause: "it does not read what it is sent"},
		"huge messages":        {message: zerosFor(wire.Message{Length: mib}), bytes: 64 * mib, cause: "over the limit"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newTarget(t)
			g.needNamespaces()
			origin := g.local()
			seed := g.seed(origin, g.torrent, g.content, "--verbose")
			before, err := seed.PeakResident()
			g.check(err)

			p, one := g.call(g.liar, origin, g.torrent), c.message.Append(nil)
			wave := bytes.Repeat(one, 1+mib/len(one))
			for sent := 0; sent < c.bytes && err == nil; sent += len(wave) {
				_, err = p.Write(wave)
			}
			if c.cause != "" {
				seed.says(c.cause)
			} else { // the answer shows that all before it was read
				p.send(wire.Message{Type: wire.Request, Length: block})
				p.await(wire.Reject)
			}
			after, err := seed.PeakResident()
			g.check(err)
			if t.Logf("it grew by %d MiB", (after-before)/mib); after-before > floodRoom {
				t.Errorf("that is over %d MiB", floodRoom/mib)
			}
			g.get(g.fetcher, g.torrent.Path, g.TempDir(), dial(origin)...).completes(g.content)
		})
	}
}

// There are more than a seed has room for, and each would keep its place for 10 s.
func TestFaultSilentCallersFloodASeed(t *testing.T) {
	g := newTarget(t)
	origin := g.local()
	seed := g.seed(origin, g.torrent, g.content, "--verbose")
	for range 600 {
		conn, err := g.liar.Dial(g.ctx, "tcp", origin.Addr.String())
		g.check(err)
		defer conn.Close()
	}
	g.get(g.fetcher, g.torrent.Path, g.TempDir(), dial(origin)...).completes(g.content)
	seed.says("its address has too many handshakes waiting")
}

// pose says that the puppet is at a place, and follows the import rule.
func (p puppet) pose(place string) {
	p.s.Helper()
	p.s.check(p.Hello(wire.Hello{Hither: lab.PuppetHither}))
	p.send(p.Note(wire.Note{Type: wire.Greeting, On: true, Place: place}))
}

func (p puppet) claimAll() {
	p.s.Helper()
	for piece := range uint32(targetPieces) {
		p.send(p.Note(wire.Note{Type: wire.Claim, Piece: piece}))
	}
}

func TestFaultAPeerPosesAsAMate(t *testing.T) {
	t.Parallel()
	const sites = "127.0.0.0/24,berlin\n127.0.66.0/24,lagos\n"
	hasAll := func(p puppet) { p.send(wire.Message{Type: wire.HaveAll}) }
	for name, c := range map[string]struct {
		listed bool // a sites file says where the puppet is
		lie    func(puppet)
		tier   string
	}{
		"against the sites file":  {true, puppet.claimAll, "world"},
		"and claims every piece":  {false, puppet.claimAll, "network"},
		"that has all and chokes": {false, hasAll, "network"},
		"that has all and stalls": {false, func(p puppet) { p.lure() }, "network"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newTarget(t)
			flags := []string{"--site", "berlin"}
			if c.listed {
				flags = []string{"--sites", g.file("sites.csv", sites)}
			}
			d := g.daemon(flags...)
			d.do("add", g.torrent.Path)
			d.reaches(model.Downloading)
			p := g.call(g.liar, d.host, g.torrent)
			p.pose("berlin")
			c.lie(p)
			p.send(wire.Message{Type: wire.Request, Length: block})
			p.await(wire.Reject) // so it has heard the rest
			seen := d.awaitDetail(g.torrent, "met the puppet", func(t model.Detail) bool { return len(t.Connections) == 1 })
			if got := seen.Connections[0]; got.Tier != c.tier {
				t.Fatalf("the puppet is taken for %+v, want the tier %s", got, c.tier)
			}
			g.seed(g.localAt("127.0.66.2"), g.torrent, g.content, append(dial(d.host), "--site", "lagos")...)
			if got := d.reaches(model.Seeding)[0]; got.BytesByTier["world"] != g.content.Size {
				t.Errorf("bytes by tier are %v, want all from the far seed", got.BytesByTier)
			}
			g.check(g.content.Verify(d.dir))
		})
	}
}
