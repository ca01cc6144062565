package origin

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/swarm/protocol"
)

const blocks = 16

var oneFile = &content.Layout{
	PieceLength: protocol.BlockSize, Length: blocks * protocol.BlockSize,
	Files: []content.File{{Path: []string{"f"}, Size: blocks * protocol.BlockSize}},
}

// A server is an Origin with one file in memory, and the Receiver of its blocks.
type server struct {
	*testing.T
	data          []byte
	ignoresRanges bool
	silent        bool

	mu       sync.Mutex
	asked    []Range
	received []int
}

func newServer(t *testing.T) *server {
	s := &server{T: t, data: make([]byte, oneFile.Length)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(s.data) // It never fails.
	return s
}

func (*server) Addr() netip.Addr     { return netip.Addr{} }
func (*server) Avoid(netip.AddrPort) {}
func (*server) CloseIdle()           {}
func (*server) Answered(Answer)      {}

func (s *server) Get(ctx context.Context, r Range) (Answer, error) {
	if s.silent {
		<-ctx.Done()
		return Answer{}, ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.asked = append(s.asked, r)
	if s.ignoresRanges {
		r.From, r.To = 0, oneFile.Length
	}
	return Answer{Range: r, Body: io.NopCloser(bytes.NewReader(s.data[r.From:r.To]))}, nil
}

func (s *server) Block(_ context.Context, b protocol.Block, payload []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.received = append(s.received, b.Piece)
	if !bytes.Equal(payload, s.data[b.Piece*protocol.BlockSize:][:b.Length]) {
		s.Errorf("block %d is wrong", b.Piece)
	}
}

func block(piece int) protocol.Block { return protocol.Block{Piece: piece, Length: protocol.BlockSize} }

// fetch asks for some blocks, and waits until the session has nothing left to do.
func fetch(s *Session, pieces ...int) {
	for _, piece := range pieces {
		s.Request(block(piece))
	}
	s.Flush(1)
	synctest.Wait()
}

func TestAdjacentBlocksShareARequestAndCancelledOnesAreLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := newServer(t)
		s := Start(t.Context(), server, oneFile, origins.Mode{}, server)
		s.Request(block(5))
		s.Cancel(block(5))
		fetch(s, 3, 2, 4, 6)
		s.Stop()
		want := []Range{{0, 2 * protocol.BlockSize, 5 * protocol.BlockSize}, {0, 6 * protocol.BlockSize, 7 * protocol.BlockSize}}
		if result := s.Wait(); result != (origins.Result{Delivered: true}) || !slices.Equal(server.asked, want) || !slices.Equal(server.received, []int{2, 3, 4, 6}) {
			t.Errorf("it asked for %v and handed over %v, with the result %+v", server.asked, server.received, result)
		}
	})
}

func TestAServerThatIgnoresRangesIsReadThroughOneAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := newServer(t)
		server.ignoresRanges = true
		s := Start(t.Context(), server, oneFile, origins.Mode{}, server)
		fetch(s, 0)
		if result := s.Wait(); result.Fault != origins.IgnoresRanges {
			t.Fatalf("the first session ends with %+v", result)
		}
		s = Start(t.Context(), server, oneFile, origins.Mode{InOrder: true, MayLeaveInOrder: true}, server)
		fetch(s, 0, 1)
		fetch(s, 12)
		if len(server.asked) != 2 || !slices.Equal(server.received, []int{0, 1, 12}) {
			t.Errorf("it asked for %v and handed over %v", server.asked, server.received)
		}
		server.ignoresRanges = false
		fetch(s, 3)
		if result := s.Wait(); result.Fault != origins.ObeysRanges {
			t.Errorf("the second session ends with %+v", result)
		}
	})
}

func TestASilentServerFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, began := newServer(t), time.Now()
		server.silent = true
		s := Start(t.Context(), server, oneFile, origins.Mode{}, server)
		fetch(s, 0)
		result := s.Wait()
		if result.Fault != origins.Unavailable || result.Err.Error() != errSilent.Error() || result.File != (origins.Span{End: blocks}) || time.Since(began) != maxSilence {
			t.Errorf("after %v the session ends with %+v", time.Since(began), result)
		}
	})
}
