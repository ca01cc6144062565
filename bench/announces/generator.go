package announces

import (
	"context"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"time"

	"golang.org/x/net/ipv4"

	"hither/e2e/lab"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	// A swarm of a thousand has a few peers in each PoP, and more than one reply
	// holds in each network. So a sorted reply is as long as a random one.
	networks, areas, pops = 8, 4, 8
	sites                 = networks * areas * pops
	siteBits              = 14

	numWant = 50
	// One peer in seedShare is a seed. One announce in leaveShare is a stop, and that peer's
	// next announce is a start.
	seedShare, leaveShare = 4, 20

	// At most window requests are unanswered at once, which fits in any tracker's socket
	// buffer.
	batch, window = 32, 128
	// replyTimeout is how long a reply may take before the run counts as failed.
	replyTimeout = 5 * time.Second

	actionSize, connectSize, answerSize = 4, 16, 20
)

var be = binary.BigEndian

// listensOn matches the tracker's line in the kernel's table of sockets.
var listensOn = regexp.MustCompile(fmt.Sprintf(`(?m)^ *\d+: \w+:%04X `, trackerAddr.Port()))

func hashOf(swarm int) metainfo.Hash { return sha1.Sum(fmt.Append(nil, swarm)) }

func sitePrefix(site int) netip.Prefix { return netip.PrefixFrom(addrIn(site, 0), 32-siteBits) }

// addrIn returns an address in 127.64.0.0/10.
func addrIn(site, host int) netip.Addr {
	n := 1<<22 | site<<siteBits | host
	return netip.AddrFrom4([4]byte{127, byte(n >> 16), byte(n >> 8), byte(n)})
}

// A generator sends the announces of many stock clients through one socket. Each client has
// its own source address.
type generator struct {
	Workload
	conn    *ipv4.PacketConn
	rng     *rand.Rand
	hashes  []metainfo.Hash
	clients []client
	out, in []ipv4.Message
}

type client struct {
	id     announce.ConnectionID
	listed bool
}

// newGenerator waits for the tracker, and gets a connection ID for every client.
func newGenerator(ctx context.Context, w Workload) (*generator, error) {
	socket, err := net.ListenUDP("udp4", nil)
	if err != nil {
		return nil, err
	}
	g := &generator{Workload: w, conn: ipv4.NewPacketConn(socket), rng: rand.New(rand.NewPCG(1, 2)), clients: make([]client, w.Peers())}
	for swarm := range w.Swarms {
		g.hashes = append(g.hashes, hashOf(swarm))
	}
	for range batch {
		g.out = append(g.out, ipv4.Message{Buffers: make([][]byte, 1), Addr: net.UDPAddrFromAddrPort(trackerAddr)})
		g.in = append(g.in, ipv4.Message{Buffers: [][]byte{make([]byte, 1500)}})
	}
	err = errors.Join(socket.SetReadBuffer(1<<20), lab.Poll(ctx, func() bool {
		sockets, _ := os.ReadFile("/proc/net/udp")
		return listensOn.Match(sockets)
	}))
	if err == nil {
		err = g.exchange(g.everyone(), func(dst []byte, i int) []byte { return announce.AppendConnect(dst, announce.Transaction(i)) },
			func(reply []byte) (err error) {
				i := be.Uint32(reply[actionSize:])
				g.clients[i].id, err = announce.ParseConnect(reply, announce.Transaction(i))
				return err
			})
	}
	if err != nil {
		g.close()
		return nil, err
	}
	return g, nil
}

func (g *generator) close() { g.conn.Close() }

// everyone returns a function that yields the index of each client once, in random order.
func (g *generator) everyone() func() (int, bool) {
	order := g.rng.Perm(len(g.clients))
	return func() (int, bool) {
		if len(order) == 0 {
			return 0, false
		}
		i := order[0]
		order = order[1:]
		return i, true
	}
}

// A tally counts all replies, the answers among them that list peers, and the peers that those
// list.
type tally struct{ replies, answers, peers int }

func (t *tally) add(reply []byte) error {
	if be.Uint32(reply) != 1 || len(reply) < answerSize {
		return fmt.Errorf("an announce was refused: %q", reply)
	}
	t.replies++
	if len(reply) > answerSize {
		t.answers++
		t.peers += (len(reply) - answerSize) / 6
	}
	return nil
}

func (g *generator) join() error { return g.exchange(g.everyone(), g.appendAnnounce, new(tally).add) }

// announce sends the announces of randomly chosen clients for the given time.
func (g *generator) announce(length time.Duration) (t tally, err error) {
	end := time.Now().Add(length)
	err = g.exchange(func() (int, bool) { return g.rng.IntN(len(g.clients)), time.Now().Before(end) }, g.appendAnnounce, t.add)
	return t, err
}

func (g *generator) appendAnnounce(dst []byte, i int) []byte {
	m := &g.clients[i]
	r := announce.Request{InfoHash: g.hashes[i/g.Size], Port: 6881, Left: 1 + g.rng.Int64N(1<<30), NumWant: numWant}
	be.PutUint32(r.PeerID[copy(r.PeerID[:], "-LT2080-"):], uint32(i))
	if i/sites%seedShare == i%seedShare {
		r.Left = 0
	}
	switch {
	case !m.listed:
		r.Event, m.listed = announce.Started, true
	case g.rng.IntN(leaveShare) == 0:
		r.Event, r.NumWant, m.listed = announce.Stopped, 0, false
	}
	return r.AppendUDP(dst, &url.URL{}, m.id, announce.Transaction(i))
}

// exchange sends a request for each client that next yields, and reads every reply.
func (g *generator) exchange(next func() (int, bool), request func([]byte, int) []byte, reply func([]byte) error) error {
	for unanswered, more := 0, true; more || unanswered > 0; {
		for more && unanswered+batch <= window {
			n := 0
			for ; n < batch; n++ {
				var i int
				i, more = next()
				if !more {
					break
				}
				from := ipv4.ControlMessage{Src: addrIn(i%sites, 1+i/sites).AsSlice()}
				g.out[n].Buffers[0], g.out[n].OOB = request(g.out[n].Buffers[0][:0], i), from.Marshal()
			}
			for unsent := g.out[:n]; len(unsent) > 0; {
				sent, err := g.conn.WriteBatch(unsent, 0)
				if err != nil {
					return err
				}
				unsent = unsent[sent:]
			}
			unanswered += n
		}
		if unanswered > 0 {
			n, err := g.receive(reply)
			if err != nil {
				return err
			}
			unanswered -= n
		}
	}
	return nil
}

func (g *generator) receive(reply func([]byte) error) (int, error) {
	if err := g.conn.SetReadDeadline(time.Now().Add(replyTimeout)); err != nil {
		return 0, err
	}
	n, err := g.conn.ReadBatch(g.in, 0)
	if err != nil {
		return 0, fmt.Errorf("waiting for a reply: %w", err)
	}
	for _, m := range g.in[:n] {
		if m.N < connectSize {
			return 0, fmt.Errorf("a reply is cut off: %q", m.Buffers[0][:m.N])
		}
		if err := reply(m.Buffers[0][:m.N]); err != nil {
			return 0, err
		}
	}
	return n, nil
}
