package swarm

import (
	"net/netip"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/neighbour"
)

// A Conn names one connection. The driver chooses it, and never reuses one.
type Conn uint64

// An Event is something that happened. Events about a connection that the
// swarm has already closed are ignored.
type Event interface{ event() }

type (
	// Tick is the passing of time. Send one every TickInterval, or as late as Slack allows.
	Tick struct{}

	// Loaded gives the shape of the content and the pieces on disk, once. Until
	// then the swarm only gathers peers.
	Loaded struct {
		Layout Layout
		Have   bitset.Set
		Skip   bitset.Set // pieces that we do not want
		// Private keeps us from dialling an address that only another peer has named.
		Private bool
	}

	// Found is addresses at which peers are said to listen.
	Found struct{ Candidates []Candidate }

	// Forget drops every peer and candidate, as a private torrent must when it
	// changes tracker.
	Forget struct{}

	// DialFailed ends a Dial that did not reach a handshake.
	DialFailed struct{ Addr netip.AddrPort }

	// Connected is a finished handshake.
	Connected struct {
		Conn     Conn
		Addr     netip.AddrPort
		ID       ID
		At       place.Location
		Outgoing bool // it ends a Dial of Addr
		Fast     bool // both sides speak BEP 6
		V2       bool // it is by the v2 hash, which brings Reject even without Fast (BEP 52)
		// Origin is set for a web seed, which has no Addr and comes after Loaded.
		Origin *Origin
	}

	// Greeted is what a peer said in its extension handshake.
	Greeted struct {
		Conn       Conn
		At         place.Location // where it is, now that we have heard it
		Cooperates bool           // it follows the import rule
		Port       uint16         // where it listens; 0 if it did not say
		Queue      int            // how many requests it will hold; 0 if it did not say
	}

	// Relocated is new knowledge of where hosts are. Those that it leaves out stay
	// where they were.
	Relocated struct {
		Self       place.Place
		Links      []Link
		Candidates []Candidate
	}

	// Disconnected ends a connection that the swarm did not Close.
	Disconnected struct{ Conn Conn }

	// Received is a message from a peer.
	Received struct {
		Conn    Conn
		Message Message
	}

	// Uploaded says that so many more of our Piece messages have left for the network.
	Uploaded struct {
		Conn   Conn
		Blocks int
	}

	// Preferred replaces what the user wants sooner or later. It comes after Loaded.
	Preferred struct {
		Urgent    []int // fetched first, in this order
		High, Low bitset.Set
	}

	// Selected names the pieces that have become wanted, and those that have become
	// skipped. One that is in both lists is wanted. It comes after Loaded.
	Selected struct{ Want, Skip []int }

	// Rationed replaces the Quota of the Config.
	Rationed struct{ Quota int64 }

	// Limited replaces the limits of the Policy.
	Limited struct{ Up, Down int64 }

	// Credited says what remains of the limits that the swarm shares with others. While there
	// are any, the driver sends one before each other event, and calls TakeSpending after it.
	Credited struct{ Up, Down Credit }

	// Checked answers a Verify. A good piece must be stored, and ready to serve.
	Checked struct {
		Piece int
		Good  bool
		// Sums holds a digest of each block if the piece is bad or Verify asked for them.
		Sums []uint64
	}
)

func (Tick) event()         {}
func (Loaded) event()       {}
func (Found) event()        {}
func (Forget) event()       {}
func (DialFailed) event()   {}
func (Connected) event()    {}
func (Greeted) event()      {}
func (Relocated) event()    {}
func (Disconnected) event() {}
func (Received) event()     {}
func (Uploaded) event()     {}
func (Preferred) event()    {}
func (Selected) event()     {}
func (Rationed) event()     {}
func (Limited) event()      {}
func (Credited) event()     {}
func (Checked) event()      {}

// A Candidate is an address that may be dialled.
type Candidate = neighbour.Candidate

// A Link is a connection, and where its peer is.
type Link struct {
	Conn Conn
	At   place.Location
}

// A Message is what peers tell each other, without its payload.
type Message struct {
	Kind   Kind
	On     bool       // for Hungry, Spare and Defers
	Block             // Piece alone for Have, AllowedFast, Claim, Release, Skips and Defers
	Pieces bitset.Set // for Bitfield, and from Piece on for Skips and Defers; never modified once sent
	Also   []int      // for Have, further pieces; likewise
	Gates  []Gate     // for Roster, Lead and Referral; likewise
}

// A Kind is a type of message.
type Kind uint8

// The messages of BEP 3 and BEP 6, and those of the import rule.
const (
	Choke Kind = iota
	Unchoke
	Interested
	NotInterested
	Have
	Bitfield
	HaveAll
	HaveNone
	Request
	Piece
	Cancel
	Reject
	AllowedFast
	Claim    // the sender is importing this piece; its Have ends the claim
	Release  // the sender has given up a claim
	Roster   // the highest-scoring hosts of its site that the sender is linked to
	Lead     // the address of a far seed, on its way to a gate
	Hungry   // the sender is slow, and would take spare capacity from afar
	Spare    // the sender's uplink is idle: ask it for anything
	Skips    // one span of the pieces that the sender does not want
	Defers   // one span of those that it leaves to others to import; On asks for Referrals
	Referral // hosts of the sender's site that the receiver should be linked to
)

// An Action is something that the driver must do.
type Action struct {
	Op      Op
	Conn    Conn
	Message Message
	Addr    netip.AddrPort
	Reason  Reason
	Sums    bool
}

// An Op is a type of action.
type Op uint8

// The actions, with the fields that each uses.
const (
	// Dial Addr, and answer with Connected or DialFailed.
	Dial Op = iota
	// Close Conn, for Reason. What was sent before should still be delivered.
	Close
	// Send Message on Conn. For a Piece, add the payload and answer with Uploaded.
	Send
	// Keep the payload of the Piece message in this event, which is Message.Block.
	Keep
	// Verify the kept blocks of Message.Piece, with Sums if set, and answer with
	// Checked. The blocks of a bad piece are to be thrown away.
	Verify
	// Discard the kept blocks of Message.Piece.
	Discard
	// Seek more candidates: the present ones bring nothing.
	Seek
	// Complete says that every piece that we want is verified.
	Complete
	// Incomplete says that a change of selection has undone a Complete.
	Incomplete
	// Retire says that the Quota is spent, and that every block of it has been Uploaded.
	Retire
)

// A Reason says why a connection was closed.
type Reason string

// The reasons for a Close.
const (
	Ourselves  Reason = "it is this node"
	Duplicate  Reason = "it is connected already"
	Full       Reason = "there is no room for it"
	BothSeeds  Reason = "both sides have everything"
	BadData    Reason = "it sent bad data"
	BadMessage Reason = "it broke the protocol"
	Spent      Reason = "the web seed has nothing that we lack"
	BadOrigin  Reason = "the web seed sent bad data"
	Forgotten  Reason = "the private tracker has not named it"
)
