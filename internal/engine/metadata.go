package engine

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"time"

	"hither/internal/core/metadata"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// metadataCopies is how many times over we serve the metadata to one peer.
const metadataCopies = 4

// A metadataExchange gets a link's metadata from peers, and serves it to others (BEP 9).
// Package metadata decides whom to ask for what.
type metadataExchange struct {
	hash  metainfo.Hash
	peers *peerSet
	info  *metainfo.Info // It is nil until it is known.
}

// metadataPeer is the exchange with one peer.
type metadataPeer struct {
	theirs      metadata.Copy
	servedBytes int
}

// acceptedSize returns the size that a peer states for the metadata, or zero if it is too large.
func acceptedSize(size int) int {
	if size > metainfo.MaxSize {
		return 0
	}
	return size
}

// askIfDue sends the requests that are due.
func (x *metadataExchange) askIfDue(now time.Duration) {
	if x.info != nil {
		return
	}
	var sources []metadata.Source
	for c := range x.peers.all() {
		if c.hello.Metadata != 0 {
			c.metadata.theirs.Stated(acceptedSize(c.hello.MetadataSize))
			sources = append(sources, metadata.Source{Copy: &c.metadata.theirs, Cost: c.at.Cost})
		}
	}
	metadata.Plan(now, sources)
	for c := range x.peers.all() {
		x.ask(c)
	}
}

func (x *metadataExchange) ask(c *connection) {
	for _, chunk := range c.metadata.theirs.Requests() {
		c.sendExtended(c.hello.Metadata, peer.Metadata{Type: peer.MetadataRequest, Chunk: chunk}.Encode())
	}
}

// receive handles a message. If that completes a copy which matches the link, it returns the copy.
func (x *metadataExchange) receive(now time.Duration, c *connection, body []byte) (whole []byte, err error) {
	m, err := peer.ParseMetadata(body)
	switch {
	case err != nil:
	case m.Type == peer.MetadataRequest:
		x.serve(c, m.Chunk)
	case x.info != nil:
	case m.Type == peer.MetadataReject:
		c.metadata.theirs.Rejected(now, m.Chunk)
		x.askIfDue(now)
	case m.Type == peer.MetadataData:
		return x.receiveChunk(now, c, m)
	}
	return nil, err
}

func (x *metadataExchange) receiveChunk(now time.Duration, c *connection, m peer.Metadata) ([]byte, error) {
	whole, err := c.metadata.theirs.Received(now, m.Chunk, acceptedSize(m.Total), m.Data)
	switch {
	case err != nil:
		return nil, err
	case whole == nil:
		x.ask(c)
	case sha1.Sum(whole) != x.hash && metainfo.HashV2(sha256.Sum256(whole)).Short() != x.hash:
		return nil, errors.New("it sent metadata that does not match the info-hash")
	}
	return whole, nil
}

// finish records the metadata, and frees the unfinished copies.
func (x *metadataExchange) finish(info *metainfo.Info) {
	x.info = info
	for c := range x.peers.all() {
		c.metadata.theirs = metadata.Copy{}
	}
}

func (x *metadataExchange) serve(c *connection, chunk int) {
	reply := peer.Metadata{Type: peer.MetadataReject, Chunk: chunk}
	if x.info != nil {
		raw, start := x.info.Raw, chunk*peer.MetadataChunk
		if start < len(raw) && c.metadata.servedBytes < metadataCopies*len(raw) {
			reply.Type, reply.Total, reply.Data = peer.MetadataData, len(raw), raw[start:min(start+peer.MetadataChunk, len(raw))]
			c.metadata.servedBytes += len(reply.Data)
		}
	}
	c.sendExtended(c.hello.Metadata, reply.Encode())
}
