package protocol

import "net/netip"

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

// Each comment says what the driver must do, and which fields of the Action it needs.
const (
	// Dial asks the driver to dial Addr, and to answer with Connected or DialFailed.
	Dial Op = iota
	// Close asks it to close Conn for Reason. What was sent before should still be delivered.
	Close
	// Send asks it to send Message on Conn. To a Piece it adds the payload, and it answers
	// with Uploaded.
	Send
	// Keep asks it to keep the payload of the Piece message that it has just delivered, which
	// is the block in Message.
	Keep
	// Verify asks it to hash the kept blocks of Message.Piece, and to answer with Checked. If
	// Sums is set, the answer needs a digest of each block. It throws away a bad piece's blocks.
	Verify
	// Discard asks it to throw away the kept blocks of Message.Piece.
	Discard
	// FindPeers asks it to look for more candidates, because the present ones bring nothing.
	FindPeers
	// Complete tells it that every piece that we want is verified.
	Complete
	// Incomplete tells it that a change of selection has undone a Complete.
	Incomplete
	// QuotaReached tells it to stop seeding: the quota is used up, and every block that counted
	// towards it has been Uploaded.
	QuotaReached
)

// A Reason says why a connection was closed. Where a function returns one, the empty Reason
// means that the connection stays open.
type Reason string

// These are the reasons for a Close.
const (
	Ourselves       Reason = "it is this node"
	Duplicate       Reason = "it is connected already"
	Full            Reason = "there is no room for it"
	BothSeeds       Reason = "both sides have everything"
	BadData         Reason = "it sent bad data"
	BadMessage      Reason = "it broke the protocol"
	OriginNotNeeded Reason = "the web seed has nothing that we lack"
	BadOrigin       Reason = "the web seed sent bad data"
	Forgotten       Reason = "the private tracker has not named it"
)

// An Outbox collects the actions of one step, in the order in which the parts decide on them.
// It drops messages to closed peers, so a part need not check for that.
type Outbox struct{ Actions []Action }

// Add appends an action that is all zero but for op, and returns it for the caller to fill in.
// An Action is large, so this is cheaper than to build one and copy it. The pointer is valid
// until the outbox is next used.
func (o *Outbox) Add(op Op) *Action {
	o.Actions = append(o.Actions, Action{})
	a := &o.Actions[len(o.Actions)-1]
	a.Op = op
	return a
}

// Send sends a message that carries at most a block.
func (o *Outbox) Send(to *Peer, kind Kind, b Block) {
	if !to.Closed {
		a := o.Add(Send)
		a.Conn, a.Message.Kind, a.Message.Block = to.Conn, kind, b
	}
}

// SendMessage sends any message.
func (o *Outbox) SendMessage(to *Peer, m Message) {
	if !to.Closed {
		a := o.Add(Send)
		a.Conn, a.Message = to.Conn, m
	}
}

// Close closes a connection.
func (o *Outbox) Close(conn Conn, reason Reason) {
	a := o.Add(Close)
	a.Conn, a.Reason = conn, reason
}
