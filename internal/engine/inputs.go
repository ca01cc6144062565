package engine

import (
	"net/netip"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/dht"
	"hither/internal/core/origins"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
	"hither/internal/engine/handshake"
	"hither/internal/engine/session"
	"hither/internal/fleet"
	"hither/internal/wire/peer"
)

// An input is something that a torrent's loop must handle. It is one of the types in this file.
type input interface{ isInput() }

// These come from the methods of Torrent and Cursor. A reply channel has room for its one value.
type (
	// A swarmEvent is passed to the swarm as it is.
	swarmEvent    struct{ swarm.Event }
	selectRequest struct {
		change swarm.Selected
		done   chan<- struct{}
	}
	preferRequest struct{ high, low bitset.Set }
	readRequest   struct {
		cursor      *Cursor
		offset, end int64
		reply       chan<- readGrant
	}
	cursorClosed    struct{ cursor *Cursor }
	detailRequest   struct{ reply chan<- Detail }
	contactsRequest struct{ reply chan<- Contacts }
)

// These come from connections to peers.
type (
	// An arrival is a connection whose handshake is done. The loop takes over the connection
	// and its token of the socketBudget.
	arrival struct {
		handshake.Result
		addr     netip.AddrPort
		dialTime time.Duration // It is how long it took us to connect, or 0 if the peer dialled.
		// screened is set once a caller's extension handshake has been read ahead: see peerSet.screen.
		screened *screening
		// member is set if the connection is a stream on a link of the fleet. It then holds no token.
		member *fleet.Member
	}
	dialFailed struct {
		addr netip.AddrPort
		err  error
	}
	messagesRead struct {
		conn  *connection
		batch session.Batch
	}
	connectionEnded struct {
		conn  *connection
		cause error
	}
	// hashReplyDue is the answer to a request for hashes that could not be answered at once.
	hashReplyDue struct {
		conn  *connection
		reply peer.Message
	}
)

// These come from the search for peers.
type (
	peersFound struct {
		source peerSource
		addrs  []netip.AddrPort
		// trackers is the set that has found them, if the source is fromOwnTracker.
		trackers *trackerSet
	}
	providersFound struct{ dht.Finding }
	membersFound   struct {
		members []fleet.Member
		settled bool
	}
	resolveFailed struct{ err error }
	// trackerSwitched says that a private torrent has moved to another of its trackers.
	trackerSwitched struct{}
	// publicTrackersLeft says that a link which proved private has said goodbye to its trackers.
	publicTrackersLeft struct{}
)

// These come from the disk.
type (
	storageOpened struct{ Storage }
	pieceChecked  struct{ swarm.Checked }
)

// These come from web seeds.
type (
	originsDue     struct{}
	originAnswered struct {
		link    *originLink
		server  netip.AddrPort
		proxied bool
	}
	originBlock struct {
		link    *originLink
		block   protocol.Block
		payload disk.Buffer
	}
	// originEnded comes after the link's last block.
	originEnded struct {
		link   *originLink
		result origins.Result
	}
)

func (swarmEvent) isInput()         {}
func (selectRequest) isInput()      {}
func (preferRequest) isInput()      {}
func (readRequest) isInput()        {}
func (cursorClosed) isInput()       {}
func (detailRequest) isInput()      {}
func (contactsRequest) isInput()    {}
func (arrival) isInput()            {}
func (dialFailed) isInput()         {}
func (messagesRead) isInput()       {}
func (connectionEnded) isInput()    {}
func (hashReplyDue) isInput()       {}
func (peersFound) isInput()         {}
func (providersFound) isInput()     {}
func (membersFound) isInput()       {}
func (resolveFailed) isInput()      {}
func (trackerSwitched) isInput()    {}
func (publicTrackersLeft) isInput() {}
func (storageOpened) isInput()      {}
func (pieceChecked) isInput()       {}
func (originsDue) isInput()         {}
func (originAnswered) isInput()     {}
func (originBlock) isInput()        {}
func (originEnded) isInput()        {}
