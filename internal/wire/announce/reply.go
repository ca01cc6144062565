package announce

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"hither/internal/wire/bencode"
	"hither/internal/wire/metainfo"
)

// Counts describes a swarm.
type Counts struct{ Seeds, Leechers, Completed int }

// A Reply is the answer to an announce that a tracker is about to send.
type Reply struct {
	Counts
	Interval      time.Duration
	Peers, Peers6 []byte // The peers are in compact form.

	// The rest is for HTTP.

	Warning    string
	ExternalIP netip.Addr
}

// HTTP returns the body of the reply. verbose is [Query.Verbose]. In neither form do peers have a "peer id".
func (r *Reply) HTTP(verbose bool) []byte {
	body := r.dict()
	body["interval"] = bencode.Int(int64(r.Interval / time.Second))
	if r.Warning != "" {
		body["warning message"] = bencode.String(r.Warning)
	}
	if r.ExternalIP.IsValid() {
		body["external ip"] = bencode.String(r.ExternalIP.AsSlice())
	}
	if verbose {
		body["peers"] = bencode.List(slices.Concat(peerDicts(r.Peers, compactSize4), peerDicts(r.Peers6, compactSize6))...)
		return body.Encode()
	}
	body["peers"] = bencode.String(r.Peers)
	if len(r.Peers6) > 0 {
		body["peers6"] = bencode.String(r.Peers6)
	}
	return body.Encode()
}

// peerDicts turns a compact list into one dictionary for each peer.
func peerDicts(compact []byte, size int) (peers []bencode.Value) {
	for peer := range slices.Chunk(compact, size) {
		addr, _ := netip.AddrFromSlice(peer[:size-2])
		port := binary.BigEndian.Uint16(peer[size-2:])
		peers = append(peers, bencode.Dict{"ip": bencode.String(addr.String()), "port": bencode.Int(int64(port))}.Encode())
	}
	return peers
}

func (c Counts) dict() bencode.Dict {
	return bencode.Dict{
		"complete":   bencode.Int(int64(c.Seeds)),
		"incomplete": bencode.Int(int64(c.Leechers)),
		"downloaded": bencode.Int(int64(c.Completed)),
	}
}

// ScrapeReply returns the body of the reply to an HTTP scrape.
func ScrapeReply(swarms map[metainfo.Hash]Counts) []byte {
	files := bencode.Dict{}
	for h, counts := range swarms {
		files[string(h[:])] = counts.dict().Encode()
	}
	return bencode.Dict{"files": files.Encode()}.Encode()
}

// HTTP returns the body of a reply that refuses.
func (r *Refusal) HTTP() []byte {
	body := bencode.Dict{"failure reason": bencode.String(r.Reason)}
	if r.Never {
		body["retry in"] = bencode.String("never")
	} else if r.RetryIn > 0 {
		body["retry in"] = bencode.Int(int64((r.RetryIn + time.Minute - 1) / time.Minute))
	}
	return body.Encode()
}
