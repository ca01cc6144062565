package engine

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/locate"
	"hither/internal/store/create"
	"hither/internal/transport"
	"hither/internal/transport/tcp"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const testPiece = 2 * protocol.BlockSize

// A sample is a torrent of one file, and its content.
type sample struct {
	info    *metainfo.Info
	content []byte
}

func newSample(t *testing.T, pieces int, private bool) sample {
	content := make([]byte, pieces*testPiece)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // It never fails.
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, content, 0o666); err != nil {
		t.Fatal(err)
	}
	info, err := create.Torrent(t.Context(), path, create.Options{PieceLength: testPiece, Private: private})
	if err != nil {
		t.Fatal(err)
	}
	return sample{info, content}
}

// A memory is a Storage with no files.
type memory struct {
	mu         sync.Mutex
	content    []byte
	have, skip []bool
	open       bool   // It has been read since it last rested.
	committing func() // If set, it is called before each commit.
}

func (s sample) empty(skip ...int) *memory {
	m := &memory{content: make([]byte, len(s.content)), have: make([]bool, s.info.Pieces()), skip: make([]bool, s.info.Pieces())}
	for _, piece := range skip {
		m.skip[piece] = true
	}
	return m
}

func (s sample) whole() *memory {
	m := s.empty()
	m.content, m.have = slices.Clone(s.content), slices.Repeat([]bool{true}, s.info.Pieces())
	return m
}

func (m *memory) locked(f func()) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
	return nil
}

func (m *memory) ReadAt(p []byte, off int64) error {
	return m.locked(func() {
		m.open = true
		copy(p, m.content[off:])
	})
}

func (m *memory) WriteAt(blocks [][]byte, off int64) error {
	return m.locked(func() { copy(m.content[off:], slices.Concat(blocks...)) })
}

func (m *memory) Commit(piece int) error {
	if m.committing != nil {
		m.committing()
	}
	return m.locked(func() { m.have[piece] = true })
}

func (m *memory) Have() []bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.have)
}

func (m *memory) isOpen() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.open
}

func (m *memory) Skip() []bool     { return m.skip }
func (m *memory) CloseIdle() error { return m.locked(func() { m.open = false }) }
func (m *memory) Close() error     { return nil }

// loopbackNode starts a node with the default policy on a free port of loopback.
func loopbackNode(t *testing.T, dialer transport.Dialer) *Node {
	dialer.Local = netip.MustParseAddr("127.0.0.1")
	locator, err := locate.New(locate.Config{Listen: dialer.Local})
	if err != nil {
		t.Fatal(err)
	}
	port, err := tcp.Listen(dialer, netip.AddrPortFrom(dialer.Local, 0))
	if err != nil {
		t.Fatal(err)
	}
	n := Start(Config{Transport: port, Dialer: dialer, Locator: locator, Policy: swarm.Defaults(), Log: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() {
		if n.ctx.Err() == nil { // Otherwise the test has closed it.
			n.Close()
		}
	})
	return n
}

// A running torrent has a node to itself.
type running struct {
	*Torrent
	node *Node
	hash metainfo.Hash
}

func (n *Node) run(t *testing.T, spec Spec) running {
	torrent, err := n.Add(spec)
	if err != nil {
		t.Fatal(err)
	}
	return running{torrent, n, spec.Hash}
}

// hearOf tells a torrent of another, as that source would.
func (r running) hearOf(other running, source peerSource) {
	r.inbox.send(peersFound{source: source, addrs: []netip.AddrPort{other.node.Addr()}})
}

// start runs a torrent on m. Without a Hash in spec, it runs from the torrent's file.
func (s sample) start(t *testing.T, m *memory, spec Spec) running {
	if spec.Hash.IsZero() {
		spec.Hash, spec.Info = s.info.Hash, s.info
	}
	if spec.Open == nil {
		spec.Open = func(context.Context, *metainfo.Info) (Storage, error) { return m, nil }
	}
	return loopbackNode(t, transport.Dialer{}).run(t, spec)
}

func (s sample) seed(t *testing.T) running {
	seed := s.start(t, s.whole(), Spec{Seed: true})
	receive(t, "the seed's check", seed.Complete())
	return seed
}

func addressOf(r running) []string { return []string{r.node.Addr().String()} }

func receive[T any](t *testing.T, what string, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(time.Minute):
		t.Fatalf("gave up waiting for %s", what)
	}
	return v
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A testTracker names the same peers to everyone, and records the events that it hears.
type testTracker struct {
	lists  []Tiers
	mu     sync.Mutex
	events []string
}

func newTestTracker(t *testing.T, peers ...running) *testTracker {
	var compact []byte
	for _, p := range peers {
		compact = announce.AppendCompact(compact, p.node.Addr())
	}
	tr := new(testTracker)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		if event := r.URL.Query().Get("event"); event != "" {
			tr.events = append(tr.events, event)
		}
		fmt.Fprintf(w, "d8:intervali1800e5:peers%d:%se", len(compact), compact)
	}))
	t.Cleanup(server.Close)
	tr.lists = []Tiers{{{server.URL + "/announce"}}}
	return tr
}

func (tr *testTracker) heard() []string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return slices.Clone(tr.events)
}

func (tr *testTracker) expect(t *testing.T, events ...string) {
	t.Helper()
	if got := tr.heard(); !slices.Equal(got, events) {
		t.Errorf("the tracker heard %q, want %q", got, events)
	}
}
