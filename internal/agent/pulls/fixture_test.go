package pulls_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/agent"
	"hither/internal/agent/pulls"
	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/origin"
)

// A server is an origin in memory, which counts what it is asked for.
type server struct {
	data []byte
	sent atomic.Int64
	// before, if set, is called with each request, and may fail it or hold it up.
	before func(context.Context, origin.Range) error
}

func (s *server) Get(ctx context.Context, r origin.Range) (origin.Answer, error) {
	if s.before != nil {
		if err := s.before(ctx, r); err != nil {
			return origin.Answer{}, err
		}
	}
	s.sent.Add(r.To - r.From)
	return origin.Answer{Range: r, Body: io.NopCloser(bytes.NewReader(s.data[r.From:r.To]))}, nil
}

func (*server) Addr() netip.Addr     { return netip.Addr{} }
func (*server) Avoid(netip.AddrPort) {}
func (*server) CloseIdle()           {}

func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// objectOf names data by its digest, and has it served by s.
func objectOf(data []byte, s *server) origin.Object {
	sum := content.Checksum{Algorithm: content.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256(data))}
	return origin.Object{Name: sum.Hex[:8], Blob: content.BlobByChecksum("http://origin:80", sum, int64(len(data))), Origin: s}
}

func spoiled(data []byte, offset int) []byte {
	data = slices.Clone(data)
	data[offset]++
	return data
}

type member struct {
	*pulls.Service
	client *agent.Client
	dir    string
}

// startFleet starts a member in each of the places, and waits until all know each other.
func startFleet(t *testing.T, storeSize int64, places ...string) (members []*member) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	check(t, os.WriteFile(key, []byte(strings.Repeat("k", 64)), 0o600))
	for _, site := range places {
		cfg := agent.Defaults()
		cfg.Listen, cfg.State, cfg.Fleet.KeyFile = netip.MustParseAddrPort("127.0.0.1:0"), t.TempDir(), key
		cfg.Places.Site, _ = place.Parse(site)
		if len(members) > 0 {
			cfg.Fleet.Join = []string{members[0].client.Addr().String()}
		}
		client, err := agent.Open(cfg)
		check(t, err)
		m := &member{client: client, dir: t.TempDir()}
		m.Service, err = client.OpenPulls(m.dir, storeSize)
		check(t, err)
		t.Cleanup(m.stop)
		members = append(members, m)
	}
	for _, m := range members {
		await(t, "the members have met", func() bool { return len(m.client.Fleet().Members()) == len(members) })
	}
	return members
}

func (m *member) stop() {
	m.Close()
	m.client.Close()
}

func (m *member) read(t *testing.T, object origin.Object, from, to int64) ([]byte, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // This only turns a hang into a failure.
	defer cancel()
	r, err := m.Open(ctx, object, from, to)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (m *member) mustRead(t *testing.T, object origin.Object, want []byte) {
	t.Helper()
	if got, err := m.read(t, object, 0, object.Blob.Size); err != nil || !bytes.Equal(got, want) {
		t.Errorf("read %d of %d bytes, right: %v, error: %v", len(got), len(want), bytes.HasPrefix(want, got), err)
	}
}

func allRead(t *testing.T, members []*member, object origin.Object, want []byte) {
	var reading sync.WaitGroup
	for _, m := range members {
		reading.Go(func() { m.mustRead(t, object, want) })
	}
	reading.Wait()
}

// damage changes one byte of the largest file in a member's store.
func (m *member) damage(t *testing.T) {
	var largest string
	var size int64
	check(t, filepath.Walk(m.dir, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() && info.Size() > size {
			largest, size = path, info.Size()
		}
		return err
	}))
	data, err := os.ReadFile(largest)
	check(t, err)
	check(t, os.WriteFile(largest, spoiled(data, len(data)/2), 0o600))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
