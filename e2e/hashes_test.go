//go:build unix

package e2e

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"hither/e2e/lab"
	"hither/internal/wire/metainfo"
	wire "hither/internal/wire/peer"
)

// hashAnswers shakes hands with a seed, and returns what it says to each request.
func (s scene) hashAnswers(from, seed lab.Host, id metainfo.Hash, requests []metainfo.HashRange) (answers []wire.Message) {
	s.Helper()
	conn, err := from.Dial(s.ctx, "tcp", seed.Addr.String())
	s.check(err)
	defer conn.Close()
	defer context.AfterFunc(s.ctx, func() { conn.Close() })()
	_, err = conn.Write(wire.Handshake{InfoHash: id, PeerID: [20]byte{1}}.Append(nil))
	s.check(err)
	theirs, err := wire.ReadHandshake(conn)
	s.check(err)
	s.check(theirs.ReadPeerID(conn))
	p := scriptedPeer{&lab.ScriptedPeer{Conn: conn}, s}
	for _, r := range requests {
		p.send(wire.HashMessage(wire.HashRequest, r, nil))
		answers = append(answers, p.await(wire.Hashes, wire.HashReject))
	}
	return answers
}

// libtorrent asks for the hashes of blocks only after bad data, so the test sends the requests
// itself.
func TestHashesAreAnsweredAsLibtorrentDoes(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	// The file has 11 pieces of 4 blocks, in a tree with 64 leaves.
	hosts, content := s.lan(3), s.content(oneFile(42*16*kib-5))
	torrent := s.create(content, "--format", "v2", "--piece-length", "64KiB")
	s.seed(hosts[0], torrent, content)
	s.run(lab.Libtorrent, hosts[1], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")

	parsed, err := metainfo.Parse(s.read(torrent.Path))
	s.check(err)
	bare, err := metainfo.ParseInfo(parsed.Info.Raw)
	s.check(err)
	layer := bare.Trees.MissingHashes()[0]
	served := []metainfo.HashRange{
		layer,
		{Root: layer.Root, Base: 2, Index: 8, Count: 2, Proofs: 3},
		{Root: layer.Root, Index: 4, Count: 4, Proofs: 1},
		{Root: layer.Root, Index: 40, Count: 4, Proofs: 5},
		{Root: layer.Root, Index: 6, Count: 2, Proofs: 3},
		{Root: layer.Root, Count: 64},
	}
	requests := append(slices.Clip(served),
		metainfo.HashRange{Root: metainfo.HashV2{1}, Count: 2},
		metainfo.HashRange{Root: layer.Root, Index: 64, Count: 2},
		metainfo.HashRange{Root: layer.Root, Count: 2, Proofs: 6},
	)
	ours, theirs := s.hashAnswers(hosts[2], hosts[0], bare.ID(), requests), s.hashAnswers(hosts[2], hosts[1], bare.ID(), requests)
	for i, r := range requests {
		if ours[i].Type != theirs[i].Type || !bytes.Equal(ours[i].Payload, theirs[i].Payload) || (ours[i].Type == wire.Hashes) != (i < len(served)) {
			s.Errorf("%+v: we said %x, and libtorrent %x", r, ours[i], theirs[i])
		}
	}
}
