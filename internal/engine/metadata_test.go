package engine

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// A scriptedPeer sends only what its test makes it send.
type scriptedPeer struct {
	*testing.T
	conn net.Conn
}

// callFor starts a torrent by spec, and connects a scripted peer that states no size. The channel
// gets the torrent's info once that can verify every piece.
func callFor(t *testing.T, spec Spec) (scriptedPeer, <-chan *metainfo.Info) {
	opened := make(chan *metainfo.Info, 1)
	spec.Open = func(ctx context.Context, info *metainfo.Info) (Storage, error) {
		opened <- info
		<-ctx.Done()
		return nil, ctx.Err()
	}
	conn, err := net.Dial("tcp", sample{}.start(t, nil, spec).node.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	p := scriptedPeer{t, conn}
	p.check(conn.SetDeadline(time.Now().Add(time.Minute)))
	hello := peer.Handshake{InfoHash: spec.Hash, PeerID: NewPeerID(), Extensions: true}.Append(nil)
	_, err = conn.Write(hello)
	p.check(err)
	_, err = io.ReadFull(conn, hello)
	p.check(err)
	p.send(peer.Extend(peer.HelloExtension, peer.Hello{Metadata: metadataExtension}.Encode()))
	return p, opened
}

func (p scriptedPeer) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p scriptedPeer) send(m peer.Message) {
	_, err := p.conn.Write(m.Append(nil))
	p.check(err)
}

func (p scriptedPeer) await(want peer.Type) peer.Message {
	for buf := []byte(nil); ; {
		m, size, err := peer.Parse(buf)
		p.check(err)
		switch {
		case size > len(buf):
			more := make([]byte, size-len(buf))
			_, err := io.ReadFull(p.conn, more)
			p.check(err)
			buf = append(buf, more...)
		case m.Type == want:
			return m
		default:
			buf = nil
		}
	}
}

func (p scriptedPeer) expectRequests(chunks ...int) {
	p.Helper()
	for len(chunks) > 0 {
		kind, body, err := p.await(peer.Extended).Extension()
		p.check(err)
		if kind != metadataExtension {
			continue
		}
		if m, err := peer.ParseMetadata(body); err != nil || m.Type != peer.MetadataRequest || m.Chunk != chunks[0] {
			p.Fatalf("got %+v, %v; want a request for chunk %d", m, err, chunks[0])
		}
		chunks = chunks[1:]
	}
}

func (p scriptedPeer) give(raw []byte, chunk int) {
	data := raw[chunk*peer.MetadataChunk : min(len(raw), (chunk+1)*peer.MetadataChunk)]
	p.send(peer.Extend(metadataExtension, peer.Metadata{Type: peer.MetadataData, Chunk: chunk, Total: len(raw), Data: data}.Encode()))
}

func (p scriptedPeer) reject(chunk int) {
	p.send(peer.Extend(metadataExtension, peer.Metadata{Type: peer.MetadataReject, Chunk: chunk}.Encode()))
}

func TestMetadataComesLateOutOfOrderAndAfterAReject(t *testing.T) {
	t.Parallel()
	const pieces = 3000 // their hashes fill four chunks
	info, err := metainfo.NewInfo("f", testPiece, []metainfo.File{{Path: []string{"f"}, Size: pieces * testPiece}}, make([]metainfo.Hash, pieces), false)
	if err != nil {
		t.Fatal(err)
	}
	p, opened := callFor(t, Spec{Hash: info.Hash})
	p.expectRequests(0)
	p.reject(0)
	p.expectRequests(0)
	p.give(info.Raw, 0)
	p.expectRequests(1, 2, 3)
	p.give(info.Raw, 3)
	p.reject(1)
	p.give(info.Raw, 2)
	p.expectRequests(1)
	p.give(info.Raw, 1)
	if got := receive(t, "the metadata", opened); !bytes.Equal(got.Raw, info.Raw) {
		t.Error("the metadata is wrong")
	}
}

func TestPieceLayersComeAfterSilenceARejectAndOutOfOrder(t *testing.T) {
	t.Parallel()
	dir, noise := t.TempDir(), rand.NewChaCha8([32]byte{})
	for _, name := range []string{"a", "b", "c"} {
		content := make([]byte, 3*testPiece)
		_, _ = noise.Read(content) // it never fails
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	info, err := create.Torrent(t.Context(), dir, create.Options{Format: metainfo.V2, PieceLength: testPiece})
	if err != nil {
		t.Fatal(err)
	}
	bare, err := metainfo.ParseInfo(info.Raw)
	if err != nil {
		t.Fatal(err)
	}
	p, opened := callFor(t, Spec{Hash: info.ID(), HashV2: info.HashV2, Info: bare})
	asked := func() metainfo.HashRange {
		r, _, err := p.await(peer.HashRequest).Hashes()
		p.check(err)
		return r
	}
	give := func(r metainfo.HashRange) {
		proof, _ := info.Trees.Prove(r)
		answer, err := proof.Answer(nil)
		p.check(err)
		p.send(peer.HashMessage(peer.Hashes, r, answer))
	}
	ignored, rejected, last := asked(), asked(), asked()
	give(last)
	p.send(peer.HashMessage(peer.HashReject, rejected, nil))
	for _, want := range []metainfo.HashRange{rejected, ignored} {
		if got := asked(); got != want {
			t.Fatalf("it asked for %+v, want %+v", got, want)
		}
		give(want)
	}
	if !receive(t, "the layers", opened).Verifiable() {
		t.Error("a layer is missing")
	}
}
