package session

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"

	"hither/internal/core/swarm/protocol"
	"hither/internal/transport"
	"hither/internal/transport/tcp"
	"hither/internal/wire/peer"
)

// A recorder is an Owner that notes what it is told.
type recorder struct {
	batches  []int
	uploaded chan int
	ended    error
}

func (r *recorder) Received(b Batch) bool {
	r.batches = append(r.batches, len(b.Messages))
	return true
}

func (r *recorder) Uploaded(blocks int) { r.uploaded <- blocks }
func (r *recorder) Ended(err error)     { r.ended = err }
func (r *recorder) DiskFailed(error)    {}

func connectedPair(t *testing.T) (ours, theirs transport.Conn) {
	port, err := tcp.Listen(transport.Dialer{}, netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	if ours, err = port.Dial(t.Context(), port.Addr()); err == nil {
		theirs, err = port.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ours.Close(); theirs.Close() })
	return ours, theirs
}

// countedContent holds the low byte of each offset, and counts its reads.
type countedContent struct{ reads int }

func (c *countedContent) ReadAt(p []byte, off int64) error {
	c.reads++
	for i := range p {
		p[i] = byte(off + int64(i))
	}
	return nil
}

func TestMessagesOvertakeBlocksAndAdjacentBlocksShareARead(t *testing.T) {
	ours, theirs := connectedPair(t)
	owner, content := &recorder{uploaded: make(chan int, 1)}, new(countedContent)
	s := New(ours, owner)
	want := peer.Message{Type: peer.Have, Index: 7}.Append(nil)
	for _, begin := range []int{0, 2, 10} {
		s.SendBlock(protocol.Block{Begin: begin, Length: 2}, content, int64(begin))
		want = peer.Message{Type: peer.Piece, Begin: uint32(begin), Payload: []byte{byte(begin), byte(begin + 1)}}.Append(want)
	}
	s.Send(peer.Message{Type: peer.Have, Index: 7})
	s.Flush(0)
	go s.Write(t.Context())
	blocks := <-owner.uploaded
	s.Close()
	if got, err := io.ReadAll(theirs); err != nil || !bytes.Equal(got, want) || blocks != 3 || content.reads != 2 {
		t.Errorf("%d blocks in %d reads gave %x, %v; want %x", blocks, content.reads, got, err, want)
	}
}

func TestAPeerThatDoesNotReadIsCutOffBeyondTheBacklog(t *testing.T) {
	ours, _ := connectedPair(t)
	owner := new(recorder)
	s := New(ours, owner)
	for i, want := range []error{nil, nil, errNotReading} {
		s.Send(peer.Message{Type: peer.Bitfield, Payload: make([]byte, 55)})
		s.Flush(100)
		if got := s.writer.explain(nil); !errors.Is(got, want) {
			t.Fatalf("message %d gave %v, want %v", i, got, want)
		}
	}
	if s.Read(t.Context(), nil, new(bytes.Buffer)); !errors.Is(owner.ended, errNotReading) {
		t.Errorf("the session ended with %v", owner.ended)
	}
}

func TestTinyMessagesAreHandedOverInBoundedBatches(t *testing.T) {
	owner := new(recorder)
	r := reader{owner: owner}
	const keepAlives = 3*maxBatch + 7
	_, _, err := r.parse(make([]byte, 4*keepAlives))
	if r.handOver(); err != nil || !slices.Equal(owner.batches, []int{maxBatch, maxBatch, maxBatch, 7}) {
		t.Errorf("the batches are %v: %v", owner.batches, err)
	}
}
