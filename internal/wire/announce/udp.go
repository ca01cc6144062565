package announce

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"
)

// A ConnectionID proves to a UDP tracker that a client receives packets at the address that it sends from.
type ConnectionID uint64

// ConnectionLife is how long BEP 15 lets a client use a [ConnectionID].
const ConnectionLife = time.Minute

// A Transaction pairs a UDP reply with its request. It should be hard to guess.
type Transaction uint32

const (
	protocolID = 0x41727101980

	actionConnect  = 0
	actionAnnounce = 1
	actionError    = 3

	optionURLData = 2 // BEP 41

	headerSize = 8 // A reply's header is the action and then the transaction.
)

// ErrStray means that a packet is not the reply to the current request, as when an earlier request is answered
// twice. The caller should keep listening.
var ErrStray = errors.New("the packet belongs to another request")

var be = binary.BigEndian

// AppendConnect appends a request for a [ConnectionID].
func AppendConnect(dst []byte, tx Transaction) []byte {
	return appendHeader(dst, protocolID, actionConnect, tx)
}

// ParseConnect reads the reply to [AppendConnect].
func ParseConnect(packet []byte, tx Transaction) (ConnectionID, error) {
	body, err := replyBody(packet, actionConnect, tx, 8)
	if err != nil {
		return 0, err
	}
	return ConnectionID(be.Uint64(body)), nil
}

// AppendUDP appends the announce, with the path and query of the tracker's URL.
func (r *Request) AppendUDP(dst []byte, tracker *url.URL, id ConnectionID, tx Transaction) []byte {
	dst = appendHeader(dst, id, actionAnnounce, tx)
	dst = append(dst, r.InfoHash[:]...)
	dst = append(dst, r.PeerID[:]...)
	dst = be.AppendUint64(dst, uint64(r.Downloaded))
	dst = be.AppendUint64(dst, uint64(r.Left))
	dst = be.AppendUint64(dst, uint64(r.Uploaded))
	dst = be.AppendUint32(dst, uint32(r.Event))
	dst = be.AppendUint32(dst, 0) // An address of 0 means the one that the packet comes from.
	dst = be.AppendUint32(dst, r.Key)
	dst = be.AppendUint32(dst, uint32(r.NumWant))
	dst = be.AppendUint16(dst, r.Port)
	u := *tracker
	u.RawQuery = r.Hints.appendTo(u.RawQuery)
	if u.Path == "" && u.RawQuery == "" {
		return dst
	}
	for chunk := range slices.Chunk([]byte(u.RequestURI()), math.MaxUint8) {
		dst = append(append(dst, optionURLData, byte(len(chunk))), chunk...)
	}
	return dst
}

// ParseUDP reads the reply to [Request.AppendUDP]. Its peers are of the family
// that the packet came by. The error is a [*Refusal] if the tracker sent one.
func ParseUDP(packet []byte, tx Transaction, v6 bool) (Response, error) {
	const fixedSize = 12
	body, err := replyBody(packet, actionAnnounce, tx, fixedSize)
	if err != nil {
		return Response{}, err
	}
	number := func(offset int) int { return int(max(int32(be.Uint32(body[offset:])), 0)) }
	peers := ParseCompact(body[fixedSize:], v6)
	return Response{
		Interval: time.Duration(number(0)) * time.Second,
		Leechers: number(4),
		Seeders:  number(8),
		Peers:    peers[:min(len(peers), MaxPeers)],
	}, nil
}

func appendHeader(dst []byte, id ConnectionID, action uint32, tx Transaction) []byte {
	dst = be.AppendUint64(dst, uint64(id))
	dst = be.AppendUint32(dst, action)
	return be.AppendUint32(dst, uint32(tx))
}

// replyBody checks the header of a reply and returns the rest, which has at
// least minSize bytes.
func replyBody(packet []byte, action uint32, tx Transaction, minSize int) ([]byte, error) {
	if len(packet) < headerSize || Transaction(be.Uint32(packet[4:])) != tx {
		return nil, ErrStray
	}
	switch got, body := be.Uint32(packet), packet[headerSize:]; {
	case got == actionError:
		return nil, &Refusal{Reason: strings.TrimRight(string(body), "\x00")}
	case got != action:
		return nil, fmt.Errorf("the reply has action %d where %d belongs", got, action)
	case len(body) == 0 && action == actionAnnounce:
		// This is how opentracker turns away a torrent that is not on its list.
		return nil, errors.New("the reply is empty; the tracker may not allow this torrent")
	case len(body) < minSize:
		return nil, fmt.Errorf("the reply is cut off after %d bytes", len(packet))
	default:
		return body, nil
	}
}
