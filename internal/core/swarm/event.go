package swarm

import (
	"net/netip"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

// An Event is something that the driver tells the swarm. An event about a connection that the swarm has
// already closed is ignored.
type Event interface{ event() }

type (
	// Tick says that time has passed. Send one every TickInterval, or as late as TickSlack allows.
	Tick struct{}

	// Loaded gives the layout of the content and the pieces that are on disk. It comes once. Until then the
	// swarm only gathers peers.
	Loaded struct {
		Layout protocol.Layout
		Have   bitset.Set
		Skip   bitset.Set // The user does not want these pieces.
		// Private keeps us from dialling an address that only another peer has named.
		Private bool
	}

	// Found gives addresses at which peers are said to listen.
	Found struct{ Candidates []neighbour.Candidate }

	// Forget drops every peer and candidate, as a private torrent must when it changes tracker.
	Forget struct{}

	// DialFailed ends a Dial that did not reach a handshake.
	DialFailed struct{ Addr netip.AddrPort }

	// Connected says that a handshake has finished.
	Connected struct {
		Conn     protocol.Conn
		Addr     netip.AddrPort
		ID       protocol.ID
		At       place.Location
		Outgoing bool // The connection ends a Dial of Addr.
		Fast     bool // Both sides speak BEP 6.
		V2       bool // The handshake used the v2 hash, which brings Reject even without Fast (BEP 52).
		// Origin is set for a web seed, which has no Addr and may connect only after Loaded.
		Origin *Origin
	}

	// Greeted gives what a peer said in its extension handshake.
	Greeted struct {
		Conn       protocol.Conn
		At         place.Location // This is where the peer is, now that we have heard what it says.
		Cooperates bool           // It follows the import rule.
		Port       uint16         // It listens on this port, or 0 if it did not say.
		Queue      int            // It holds this many requests, or 0 if it did not say.
	}

	// Relocated gives new knowledge of where hosts are. The hosts that it leaves out stay where they were.
	Relocated struct {
		Self       place.Place
		Links      []Link
		Candidates []neighbour.Candidate
	}

	// Disconnected ends a connection that the swarm did not Close.
	Disconnected struct{ Conn protocol.Conn }

	// Received gives a message from a peer.
	Received struct {
		Conn    protocol.Conn
		Message protocol.Message
	}

	// Uploaded says how many more of our Piece messages have left for the network.
	Uploaded struct {
		Conn   protocol.Conn
		Blocks int
	}

	// Preferred replaces the user's priorities among pieces. It may come only after Loaded.
	Preferred struct {
		Urgent    []int // These are fetched first, in this order.
		High, Low bitset.Set
	}

	// Selected names the pieces that have become wanted, and those that have become skipped. A piece that is
	// in both lists is wanted. It may come only after Loaded.
	Selected struct{ Want, Skip []int }

	// QuotaChanged replaces the Quota of the Config.
	QuotaChanged struct{ Quota int64 }

	// LimitsChanged replaces the rate limits of the Policy.
	LimitsChanged struct{ Up, Down int64 }

	// CreditChanged says what remains of the limits that the swarm shares with others. While there are any, the
	// driver sends one before each other event, and calls TakeSpending after that event.
	CreditChanged struct{ Up, Down rate.Credit }

	// Checked answers a Verify. A good piece must be stored by then, and ready to serve.
	Checked struct {
		Piece int
		Good  bool
		// Sums holds a digest of each block, if the piece is bad or the Verify asked for them.
		Sums []uint64
	}
)

func (Tick) event()          {}
func (Loaded) event()        {}
func (Found) event()         {}
func (Forget) event()        {}
func (DialFailed) event()    {}
func (Connected) event()     {}
func (Greeted) event()       {}
func (Relocated) event()     {}
func (Disconnected) event()  {}
func (Received) event()      {}
func (Uploaded) event()      {}
func (Preferred) event()     {}
func (Selected) event()      {}
func (QuotaChanged) event()  {}
func (LimitsChanged) event() {}
func (CreditChanged) event() {}
func (Checked) event()       {}

// An Origin describes a connection to a web seed. An origin serves without an Unchoke, and the swarm closes
// it once it has nothing that we lack.
type Origin struct {
	Pieces  bitset.Set
	Run     int  // This is how many bytes to ask for at a time, if that is more than protocol.MinRun.
	InOrder bool // The origin can send a file only from its start.
}

// A Link names a connection, and says where its peer is.
type Link struct {
	Conn protocol.Conn
	At   place.Location
}
