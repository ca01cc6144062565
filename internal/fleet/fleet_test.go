package fleet

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/fleet/keys"
	"hither/internal/fleet/link"
	"hither/internal/locate"
	"hither/internal/origin"
	"hither/internal/transport"
	"hither/internal/transport/tcp"
)

var _ origin.Lookups = (*Fleet)(nil)

var oldKey, newKey = strings.Repeat("a", 32), strings.Repeat("b", 64)

// A host is a member on loopback, with the ports that a node would give it.
type host struct {
	*Fleet
	kill func() // It stops the host with no word to the others.
}

type hostOptions struct {
	listen netip.AddrPort
	site   string
	keys   []string
	join   []string
	lookUp func(context.Context, string, string) ([]netip.Addr, error)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func openPorts(at netip.AddrPort) (transport.Transport, *transport.UDPPort) {
	for {
		peers := must(tcp.Listen(transport.Dialer{}, at))
		udp, err := transport.OpenUDPPort(transport.Dialer{}, transport.UDPConfig{Listen: peers.Addr()})
		if err == nil {
			return peers, udp
		}
		peers.Close()
	}
}

func start(t *testing.T, o hostOptions) *host {
	t.Helper()
	if !o.listen.IsValid() {
		o.listen = netip.MustParseAddrPort("127.0.0.1:0")
	}
	if o.keys == nil {
		o.keys = []string{oldKey}
	}
	cfg := Config{KeyFile: filepath.Join(t.TempDir(), "key"), Join: o.join, Dialer: transport.Dialer{LookUp: o.lookUp}}
	writeKeys(t, cfg.KeyFile, o.keys...)
	site, _ := place.Parse(o.site)
	cfg.Locator = must(locate.New(locate.Config{Listen: netip.MustParseAddr("127.0.0.1"), Site: site}))
	cfg.Transport, cfg.UDP = openPorts(o.listen)
	f := must(Start(cfg))
	go func() {
		for {
			conn, err := cfg.Transport.Accept()
			if err != nil {
				return
			}
			go func() {
				if f.Answer(context.Background(), conn) != nil {
					conn.Close()
				}
			}()
		}
	}()
	kill := sync.OnceFunc(func() {
		cfg.Transport.Close()
		f.links.SetKeys(must(keys.Parse([]byte(keys.NewSecret())))) // Nobody can read its farewell.
		f.Close()
		cfg.UDP.Close()
	})
	t.Cleanup(func() { go kill() })
	return &host{f, kill}
}

func writeKeys(t *testing.T, path string, secrets ...string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(strings.Join(secrets, "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
}

func (h *host) addr() netip.AddrPort { return h.Self().Addr }
func (h *host) join() []string       { return []string{h.addr().String()} }

func (h *host) setKeys(t *testing.T, secrets ...string) {
	t.Helper()
	writeKeys(t, h.cfg.KeyFile, secrets...)
	h.reloadKeys()
}

// echo has the host send every stream's bytes back.
func (h *host) echo() {
	h.OnStream(func(_ content.ID, s Stream) {
		defer s.Close()
		_, _ = io.Copy(s, s)
	})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

// startFleet returns n hosts in three sites, once each is linked to all others.
func startFleet(t *testing.T, n int) []*host {
	t.Helper()
	hosts := []*host{start(t, hostOptions{site: "aws/eu/0"})}
	for i := 1; i < n; i++ {
		hosts = append(hosts, start(t, hostOptions{site: fmt.Sprint("aws/eu/", i%3), join: hosts[0].join()}))
	}
	eventually(t, "all are linked", func() bool {
		return !slices.ContainsFunc(hosts, func(h *host) bool { return len(h.Members()) != n || h.Status().Links != n-1 })
	})
	return hosts
}

func roundTrip(t *testing.T, s Stream) {
	t.Helper()
	got := make([]byte, 4)
	if _, err := s.Write([]byte("ping")); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(s, got); err != nil || string(got) != "ping" {
		t.Fatalf("read %q: %v", got, err)
	}
}

// findings collects what a search reports.
type findings struct {
	mu      sync.Mutex
	members map[ID]bool
	settled bool
}

func seek(t *testing.T, h *host, id content.ID) *findings {
	f := &findings{members: map[ID]bool{}}
	t.Cleanup(h.Seek(id, func(members []Member, settled bool) {
		f.mu.Lock()
		defer f.mu.Unlock()
		for _, m := range members {
			f.members[m.ID] = true
		}
		f.settled = settled
	}).Close)
	return f
}

func (f *findings) has(h *host) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.settled && f.members[h.Self().ID]
}

func TestEighteenHostsLinkAndMeet(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 18)
	id := content.ID{7}
	hosts[0].Hold(id)
	var found []*findings
	for _, h := range hosts {
		found = append(found, seek(t, h, id))
	}
	for i := range hosts {
		for j := range i {
			eventually(t, "one of each pair knows the other", func() bool { return found[i].has(hosts[j]) || found[j].has(hosts[i]) })
		}
	}
	if got := hosts[5].Members()[0].Place.String(); got != "aws/eu/0" {
		t.Errorf("the first member is at %q", got)
	}
}

func TestStreamsCarryTheirOwnBytesAndOneStalledReaderHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 2)
	stalled := content.ID{1}
	hosts[1].OnStream(func(id content.ID, s Stream) {
		defer s.Close()
		if s.Member() != hosts[0].Self() || s.Remote() != hosts[0].addr() {
			t.Errorf("the stream is from %v", s.Member())
		}
		if id == stalled {
			<-t.Context().Done()
			return
		}
		_, _ = io.Copy(s, s)
	})
	stuck := must(hosts[0].Open(t.Context(), hosts[1].addr(), stalled))
	interrupted := make(chan error)
	go func() {
		_, err := stuck.Write(make([]byte, 9<<20))
		interrupted <- err
	}()
	var streams sync.WaitGroup
	for range 2 {
		streams.Go(func() {
			s := must(hosts[0].Open(t.Context(), hosts[1].addr(), content.ID{2}))
			defer s.Close()
			sent := make([]byte, 9<<20)
			rand.Read(sent)
			go func() {
				_, _ = s.WriteBuffers(net.Buffers{sent[:13], sent[13 : 1<<20], sent[1<<20:]})
				_ = s.CloseWrite()
			}()
			if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, sent) {
				t.Errorf("got %d of %d bytes back: %v", len(got), len(sent), err)
			}
		})
	}
	streams.Wait()
	_ = stuck.SetReadDeadline(time.Now())
	if _, err := stuck.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read after its deadline gave %v", err)
	}
	stuck.Close()
	if err := <-interrupted; !errors.Is(err, net.ErrClosed) {
		t.Errorf("the stalled write ended with %v", err)
	}
}

func TestSimultaneousDialsEndInOneLinkAndCutNoStream(t *testing.T) {
	t.Parallel()
	a, b := start(t, hostOptions{}), start(t, hostOptions{})
	a.echo()
	b.echo()
	var streams [2]Stream
	var dials sync.WaitGroup
	dials.Go(func() { streams[0] = must(a.Open(t.Context(), b.addr(), content.ID{})) })
	dials.Go(func() { streams[1] = must(b.Open(t.Context(), a.addr(), content.ID{})) })
	dials.Wait()
	eventually(t, "a link makes them members", func() bool { return len(a.Members()) == 2 && len(b.Members()) == 2 })
	for _, h := range []*host{a, b} {
		h.links.Trim(time.Now().Add(time.Minute), func(netip.AddrPort) bool { return true })
	}
	roundTrip(t, streams[0])
	roundTrip(t, streams[1])
	fromA, fromB := must(a.Open(t.Context(), b.addr(), content.ID{})), must(b.Open(t.Context(), a.addr(), content.ID{}))
	if atA, atB := transport.AddrOf(fromA.LocalAddr()) == a.addr(), transport.AddrOf(fromB.LocalAddr()) == b.addr(); atA == atB {
		t.Error("the two ends use different links")
	}
}

func TestAWrongKeyIsRefusedAndNamed(t *testing.T) {
	t.Parallel()
	member := start(t, hostOptions{keys: []string{newKey, oldKey}})
	for secret, want := range map[string]error{keys.NewSecret(): link.ErrRefused, oldKey: link.ErrUnknownKey} {
		stranger := start(t, hostOptions{keys: []string{secret}, join: member.join()})
		eventually(t, "the join fails with "+want.Error(), func() bool { return errors.Is(stranger.Status().JoinError, want) })
		if len(member.Members()) != 1 || len(stranger.Members()) != 1 {
			t.Error("a host with a wrong key became a member")
		}
	}
	eventually(t, "the refusal is counted", func() bool { return member.Status().Refused > 0 })
}

func TestAStrangerIsNotShownTheCertificate(t *testing.T) {
	t.Parallel()
	member := start(t, hostOptions{})
	conn := must(tcp.Dial(t.Context(), transport.Dialer{}, member.addr()))
	defer conn.Close()
	err := tls.Client(conn, &tls.Config{
		InsecureSkipVerify: true, NextProtos: []string{"hither-fleet/1", strings.Repeat("0", 48)},
		VerifyConnection: func(tls.ConnectionState) error { t.Error("the member sent its certificate"); return nil },
	}).Handshake()
	if err == nil {
		t.Error("the handshake succeeded")
	}
}

func TestRotationCutsNoStreamAndShutsOutWhoHasOnlyTheOldKey(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 3)
	for _, h := range hosts {
		h.echo()
	}
	kept, lost := must(hosts[0].Open(t.Context(), hosts[1].addr(), content.ID{})), must(hosts[0].Open(t.Context(), hosts[2].addr(), content.ID{}))
	roundTrip(t, lost)
	for _, step := range [][]string{{oldKey, newKey}, {"too short"}, {newKey, oldKey}, {newKey}} {
		for _, h := range hosts[:2] {
			h.setKeys(t, step...)
			if failed := h.Status().KeyError != nil; failed != (step[0] == "too short") {
				t.Errorf("with %q the error is %v", step, h.Status().KeyError)
			}
			for range 20 { // The proofs travel meanwhile.
				roundTrip(t, kept)
			}
		}
	}
	if _, err := lost.Read(make([]byte, 1)); err == nil {
		t.Error("the link to the host with the old key is open")
	}
	late := start(t, hostOptions{keys: []string{newKey}, join: hosts[0].join()})
	eventually(t, "a host with the new key joins", func() bool { return slices.Contains(hosts[1].Members(), late.Self()) })
}

func TestARestartedHostReplacesItselfEvenWithNoJoinAddress(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 3)
	old, id := hosts[0].Self(), content.ID{9}
	hosts[0].Hold(id)
	hosts[1].Hold(id)
	hosts[0].kill()
	hosts[0] = start(t, hostOptions{listen: old.Addr, site: "aws/us/9"})
	for _, h := range hosts {
		eventually(t, "all know the new host", func() bool { return len(h.Members()) == 3 && slices.Contains(h.Members(), hosts[0].Self()) })
	}
	found := seek(t, hosts[2], id)
	eventually(t, "the live holder is found", func() bool { return found.has(hosts[1]) })
	found.mu.Lock()
	defer found.mu.Unlock()
	if found.members[old.ID] {
		t.Error("the replaced host is still listed")
	}
}

func TestAHostThatLeavesIsForgotten(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 3)
	hosts[2].Close()
	eventually(t, "it is forgotten", func() bool { return len(hosts[0].Members()) == 2 && hosts[0].Status().Links == 1 })
}

func TestANameIsResolvedAgainUntilItHasAMember(t *testing.T) {
	t.Parallel()
	seed := start(t, hostOptions{listen: netip.MustParseAddrPort("127.0.0.2:0")})
	var lookUps atomic.Int32
	joiner := start(t, hostOptions{
		listen: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.3"), seed.addr().Port()), join: []string{fmt.Sprint("fleet.test:", seed.addr().Port())},
		lookUp: func(context.Context, string, string) ([]netip.Addr, error) {
			switch own := netip.MustParseAddr("127.0.0.3"); lookUps.Add(1) {
			case 1:
				return nil, &net.DNSError{Err: "no such host"}
			case 2:
				return []netip.Addr{own}, nil
			default:
				return []netip.Addr{own, seed.addr().Addr()}, nil
			}
		},
	})
	eventually(t, "it joins", func() bool { return len(joiner.Members()) == 2 && joiner.Status().JoinError == nil })
}

func TestAHostKnowsItsOwnCall(t *testing.T) {
	t.Parallel()
	h := start(t, hostOptions{})
	if _, err := h.Open(t.Context(), h.addr(), content.ID{}); !errors.Is(err, link.ErrSelf) {
		t.Errorf("got %v", err)
	}
}

func TestACrowdSharesALookupAndGetsNothingOlderThanItAllows(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 6)
	var version, calls atomic.Int32
	ask := func(ctx context.Context) ([]byte, error) {
		calls.Add(1)
		return fmt.Append(nil, version.Load()), ctx.Err()
	}
	crowd := func(maxAge time.Duration, want string) {
		var askers sync.WaitGroup
		for _, h := range slices.Concat(hosts, hosts) {
			askers.Go(func() {
				if got, err := h.Share(t.Context(), "tag", maxAge, ask); err != nil || string(got) != want {
					t.Errorf("got %q, want %q: %v", got, want, err)
				}
			})
		}
		askers.Wait()
	}
	crowd(time.Hour, "0")
	version.Store(1)
	crowd(0, "1")
	if calls.Load() > 8 {
		t.Errorf("24 askers made %d calls", calls.Load())
	}
}

func TestAChangeOfPlaceIsGossiped(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 3)
	hosts[0].members.move(place.Place{Network: "gcp"})
	eventually(t, "the others know", func() bool { return hosts[2].Members()[2] == hosts[0].Self() })
	eventually(t, "their links know", func() bool { return hosts[2].links.Find(hosts[0].addr()).Member().Place.Network == "gcp" })
}

func TestASilentHostIsDeclaredDead(t *testing.T) {
	t.Parallel()
	hosts := startFleet(t, 3)
	hosts[2].kill()
	eventually(t, "it is forgotten", func() bool { return len(hosts[0].Members()) == 2 && len(hosts[1].Members()) == 2 })
}

// The clock is synctest's, so only the wait for the join passes.
func TestASearchWaitsForTheFirstListOfMembersButNotForLong(t *testing.T) {
	for _, joins := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := newRegistrar(Member{ID: ID{1}}, true, func([]byte, netip.AddrPort) {})
			go r.run(t.Context())
			settled, began := make(chan bool, 1), time.Now()
			defer r.seek(content.ID{7}, func(_ []Member, is bool) { settled <- is }).Close()
			want := joinWait
			if joins {
				want /= 2
				time.AfterFunc(want, r.endJoining)
			}
			if !<-settled || time.Since(began) != want {
				t.Errorf("it reported after %v, want %v", time.Since(began), want)
			}
		})
	}
}
