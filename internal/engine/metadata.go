package engine

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"hither/internal/core/metadata"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file exchanges metadata with peers (BEP 9). Package metadata decides whom to ask for what.

// metadataCopies is how many times over we serve the metadata to one peer.
const metadataCopies = 4

type metadataPeer struct {
	theirs metadata.Copy
	served int // bytes
}

// acceptedSize returns the size that a peer states for the metadata, or zero if it is too large.
func acceptedSize(size int) int {
	if size > metainfo.MaxSize {
		return 0
	}
	return size
}

// fetchMetadata sends the requests that are due.
func (t *Torrent) fetchMetadata() {
	if t.info != nil {
		return
	}
	var sources []metadata.Source
	for _, c := range t.conns {
		if c.hello.Metadata != 0 {
			c.metadata.theirs.Stated(acceptedSize(c.hello.MetadataSize))
			sources = append(sources, metadata.Source{Copy: &c.metadata.theirs, Cost: c.at.Cost})
		}
	}
	metadata.Plan(t.now, sources)
	for _, c := range t.conns {
		t.askMetadata(c)
	}
}

func (t *Torrent) askMetadata(c *conn) {
	for _, chunk := range c.metadata.theirs.Requests() {
		t.sendExtended(c, c.hello.Metadata, peer.Metadata{Type: peer.MetadataRequest, Chunk: chunk}.Encode())
	}
}

func (t *Torrent) receiveMetadata(c *conn, body []byte) error {
	msg, err := peer.ParseMetadata(body)
	if err != nil {
		return err
	}
	switch theirs := &c.metadata.theirs; {
	case msg.Type == peer.MetadataRequest:
		t.serveMetadata(c, msg.Chunk)
	case t.info != nil:
	case msg.Type == peer.MetadataReject:
		theirs.Rejected(t.now, msg.Chunk)
		t.fetchMetadata()
	case msg.Type == peer.MetadataData:
		whole, err := theirs.Received(t.now, msg.Chunk, acceptedSize(msg.Total), msg.Data)
		if err != nil {
			return err
		}
		if whole != nil {
			return t.gotMetadata(whole)
		}
		t.askMetadata(c)
	}
	return nil
}

func (t *Torrent) gotMetadata(raw []byte) error {
	if v2 := metainfo.HashV2(sha256.Sum256(raw)); sha1.Sum(raw) != t.spec.Hash && v2.Short() != t.spec.Hash {
		return errors.New("it sent metadata that does not match the info-hash")
	}
	info, err := t.spec.parseInfo(raw)
	if err == nil {
		err = t.node.enrol(t, namesOf(info.Hash, info.HashV2))
	}
	if err != nil {
		t.cancel(fmt.Errorf("the torrent behind this link: %w", err))
		return err
	}
	t.info, t.content = info, contentOf(info)
	t.relocate() // our allies may depend on the content
	if info.Private {
		t.turnPrivate()
	}
	t.joinSwarms()
	for _, c := range t.conns {
		if !t.mayBeNamed(c.infoHash) {
			t.lost(c, errOtherTorrent)
			continue
		}
		c.metadata.theirs = metadata.Copy{}
		t.sendHello(c) // now with the size, so that mates can have it from us
	}
	t.seekLayers()
	return nil
}

// parseInfo reads metadata that has the link's Hash.
func (s Spec) parseInfo(raw []byte) (*metainfo.Info, error) {
	info, err := metainfo.ParseInfo(raw)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(info.IDs(), s.Hash) || !s.HashV2.IsZero() && s.HashV2 != info.HashV2 {
		return nil, errors.New("its info-hashes are not those in the link; ask for the link again")
	}
	return info, info.Flaw()
}

func (t *Torrent) serveMetadata(c *conn, chunk int) {
	reply := peer.Metadata{Type: peer.MetadataReject, Chunk: chunk}
	if t.info != nil {
		raw, start := t.info.Raw, chunk*peer.MetadataChunk
		if start < len(raw) && c.metadata.served < metadataCopies*len(raw) {
			reply.Type, reply.Total, reply.Data = peer.MetadataData, len(raw), raw[start:min(start+peer.MetadataChunk, len(raw))]
			c.metadata.served += len(reply.Data)
		}
	}
	t.sendExtended(c, c.hello.Metadata, reply.Encode())
}
