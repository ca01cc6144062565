// Package announce holds the messages between a client and a tracker, for both sides, over HTTP (BEP 3, 7, 23, 24,
// 31) and UDP (BEP 15, 41).
package announce

import (
	"fmt"
	"net/netip"
	"time"

	"hither/internal/wire/metainfo"
)

// An Event is why an announce is made. The values are those of BEP 15.
type Event uint32

// These are the events.
const (
	None Event = iota
	Completed
	Started
	Stopped
	Paused // The client lacks pieces, but wants none (BEP 21). The value is libtorrent's.
)

var eventNames = [...]string{None: "", Completed: "completed", Started: "started", Stopped: "stopped", Paused: "paused"}

// A Request is one announce.
type Request struct {
	InfoHash metainfo.Hash
	PeerID   [20]byte
	Port     uint16
	Event    Event

	Uploaded, Downloaded, Left int64

	NumWant   int
	Key       uint32 // Key shows that announces from several addresses are one client's.
	TrackerID string // TrackerID repeats that of the last Response. Only HTTP has it.
	Hints     Hints
}

// MaxPeers is how many peers are kept from one response. It is well above what
// anyone asks for.
const MaxPeers = 4000

// A Response is a tracker's answer. A field it did not send is zero.
type Response struct {
	Interval, MinInterval time.Duration
	Seeders, Leechers     int

	Peers      []netip.AddrPort
	NamedPeers []NamedPeer

	Warning    string // Warning is unchecked text, so quote it before showing it.
	TrackerID  string
	ExternalIP netip.Addr // ExternalIP is where the tracker saw the request come from.
}

// A NamedPeer is a peer that a tracker gave by its DNS name.
type NamedPeer struct {
	Host string
	Port uint16
}

// A Refusal is a tracker's answer that it will not serve a request.
type Refusal struct {
	Reason  string
	RetryIn time.Duration // RetryIn is zero if the tracker did not say.
	Never   bool          // The tracker says never to ask again.
	// Overloaded says that the HTTP status blames the server's condition, and not the request.
	Overloaded bool
}

// Error quotes and shortens the reason, since a stranger wrote it.
func (r *Refusal) Error() string { return fmt.Sprintf("refused: %.200q", r.Reason) }
