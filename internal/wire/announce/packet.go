package announce

import (
	"time"

	"hither/internal/wire/metainfo"
)

// This file is a tracker's side of UDP. Nothing in it allocates.

const (
	actionScrape = 2

	optionEnd = 0 // BEP 41
	optionNOP = 1

	requestHeaderSize = 16
	announceSize      = 98
	replyFixedSize    = headerSize + 12

	// MaxReply is the largest reply that no IPv6 link may fragment: 1280 bytes, less
	// the headers. It also passes the tunnels that IPv4 commonly meets.
	MaxReply = 1280 - 40 - 8
	// MaxPeers6 is how many IPv6 peers fit in it.
	MaxPeers6 = (MaxReply - replyFixedSize) / compactSize6
)

// A Packet is a request that a UDP tracker has received. Its methods other than Kind may be called only if its
// kind is not Noise.
type Packet []byte

// A Kind is what a packet asks for.
type Kind uint8

// A packet is Noise if it is shorter than a header, or is a connect without the protocol's magic number. It is
// Unknown if its action is.
const (
	Invalid Kind = iota
	Connect
	Announce
	Scrape
	Unknown
)

// Kind returns what p asks for.
func (p Packet) Kind() Kind {
	if len(p) < requestHeaderSize {
		return Invalid
	}
	switch be.Uint32(p[8:]) {
	case actionAnnounce:
		return Announce
	case actionScrape:
		return Scrape
	case actionConnect:
		if p.ConnectionID() == protocolID {
			return Connect
		}
		return Invalid
	}
	return Unknown
}

// ConnectionID returns the connection ID with which p begins.
func (p Packet) ConnectionID() ConnectionID { return ConnectionID(be.Uint64(p)) }

// Request reads an announce into r, except for TrackerID and Hints, and appends its URL data (BEP 41) to url. It
// reports whether the announce is whole and has a known event. It ignores an option that is cut off.
func (p Packet) Request(r *Request, url []byte) (_ []byte, ok bool) {
	if len(p) < announceSize {
		return url, false
	}
	r.InfoHash, r.PeerID = metainfo.Hash(p[16:]), [20]byte(p[36:])
	r.Downloaded, r.Left, r.Uploaded = int64(be.Uint64(p[56:])), int64(be.Uint64(p[64:])), int64(be.Uint64(p[72:]))
	r.Event, r.Key = Event(be.Uint32(p[80:])), be.Uint32(p[88:]) // The address that the client claims lies between them, and is ignored.
	r.NumWant, r.Port = int(int32(be.Uint32(p[92:]))), be.Uint16(p[96:])
	for options := p[announceSize:]; len(options) > 1 && options[0] != optionEnd; {
		if options[0] == optionNOP {
			options = options[1:]
			continue
		}
		end := 2 + int(options[1])
		if end > len(options) {
			break
		}
		if options[0] == optionURLData {
			url = append(url, options[2:end]...)
		}
		options = options[end:]
	}
	return url, r.Event <= Paused
}

// Hashes appends the info-hashes of a scrape, up to [MaxScrape]. It appends none if the last is cut off.
func (p Packet) Hashes(dst []metainfo.Hash) []metainfo.Hash {
	const size = len(metainfo.Hash{})
	list := p[requestHeaderSize:min(len(p), requestHeaderSize+MaxScrape*size)]
	for ; len(list) > 0 && len(list)%size == 0; list = list[size:] {
		dst = append(dst, metainfo.Hash(list))
	}
	return dst
}

func (p Packet) appendHeader(dst []byte, action uint32) []byte {
	return append(be.AppendUint32(dst, action), p[12:requestHeaderSize]...)
}

// AppendConnected appends the reply to a connect, which is no longer than p.
func (p Packet) AppendConnected(dst []byte, id ConnectionID) []byte {
	return be.AppendUint64(p.appendHeader(dst, actionConnect), uint64(id))
}

// AppendReply appends the reply to an announce. r must have peers only of the IP version by which p came.
func (p Packet) AppendReply(dst []byte, r *Reply) []byte {
	dst = be.AppendUint32(p.appendHeader(dst, actionAnnounce), uint32(r.Interval/time.Second))
	dst = be.AppendUint32(be.AppendUint32(dst, uint32(r.Leechers)), uint32(r.Seeds))
	return append(append(dst, r.Peers...), r.Peers6...)
}

// AppendScraped appends the reply to a scrape.
func (p Packet) AppendScraped(dst []byte, swarms []Counts) []byte {
	dst = p.appendHeader(dst, actionScrape)
	for _, c := range swarms {
		dst = be.AppendUint32(be.AppendUint32(be.AppendUint32(dst, uint32(c.Seeds)), uint32(c.Completed)), uint32(c.Leechers))
	}
	return dst
}

// AppendRefusal appends an error.
func (p Packet) AppendRefusal(dst []byte, reason string) []byte {
	return append(p.appendHeader(dst, actionError), reason...)
}
