package engine

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/diagnosis"
	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

// ErrStopped is what a call gives once its torrent has stopped.
var ErrStopped = errors.New("the torrent has stopped")

// A Torrent is the handle of a running torrent. It is safe for concurrent use.
type Torrent struct {
	identity identity
	inbox    *inbox
	status   statusBoard
	done     chan struct{}
}

func newTorrent(ctx context.Context) *Torrent {
	t := &Torrent{inbox: newInbox(ctx), done: make(chan struct{})}
	t.identity.peerID, t.status.complete = NewPeerID(), make(chan struct{})
	return t
}

// Done is closed once the torrent has stopped and its files are closed.
func (t *Torrent) Done() <-chan struct{} { return t.done }

// Stop ends the torrent, and waits until it is Done.
func (t *Torrent) Stop() {
	t.inbox.stop(nil)
	<-t.done
}

// Err returns the fault that stopped the torrent, if one did.
func (t *Torrent) Err() error {
	if err := context.Cause(t.inbox.ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// Complete returns a channel that is closed once every wanted piece is stored. It is for the
// present selection: when Select makes the torrent incomplete again, there is a fresh one.
func (t *Torrent) Complete() <-chan struct{} { return t.status.completion() }

// Status returns the torrent's state, with the news of its trackers and the DHT.
func (t *Torrent) Status() Status { return t.status.latest().withDiscovery() }

// QuickStatus is Status without the news of trackers and the DHT, for those who ask often.
func (t *Torrent) QuickStatus() Status { return t.status.latest() }

// Select changes the selection while the torrent runs. It takes the pieces that have become
// wanted and those that have become skipped, and returns once QuickStatus and Complete show the
// change. A piece in both lists is wanted.
//
// Call it only after Spec.Open has returned. If the loop has yet to load that storage, the
// first status that is Loaded shows the change.
func (t *Torrent) Select(want, skip []int) {
	done := make(chan struct{}, 1)
	awaitReply(t.inbox, selectRequest{swarm.Selected{Want: slices.Clone(want), Skip: slices.Clone(skip)}, done}, done)
}

// Prefer has some pieces fetched before the others, and some after. The caller must not
// change the sets afterwards.
func (t *Torrent) Prefer(high, low bitset.Set) { t.inbox.send(preferRequest{high, low}) }

// Limit bounds this torrent, in place of the limits of the node's Policy.
func (t *Torrent) Limit(l Limits) { t.inbox.send(swarmEvent{swarm.LimitsChanged(l)}) }

// SetAllowance replaces Spec.Allowance.
func (t *Torrent) SetAllowance(bytes int64) {
	t.inbox.send(swarmEvent{swarm.QuotaChanged{Quota: bytes}})
}

// NewCursor returns a cursor that has read nothing yet. The caller must close it.
func (t *Torrent) NewCursor() *Cursor { return &Cursor{inbox: t.inbox} }

// Detail is a torrent's pieces and peers.
type Detail struct {
	Pieces []swarm.PieceState
	Peers  []Peer
}

// A Peer is a connection, or a session with a web seed. Its Client is unchecked text.
type Peer struct {
	swarm.PeerStatus
	Addr               netip.AddrPort
	Client             string
	Encrypted, WebSeed bool
}

// Detail returns nothing once the torrent has stopped.
func (t *Torrent) Detail() Detail {
	reply := make(chan Detail, 1)
	return awaitReply(t.inbox, detailRequest{reply}, reply)
}

// Contacts are the peers of a running torrent, as hither doctor needs them.
type Contacts struct {
	Hashes    []metainfo.Hash
	Connected []diagnosis.Contact
	Known     []netip.AddrPort // These include the connected ones.
}

// Contacts returns nothing once the torrent has stopped.
func (t *Torrent) Contacts() Contacts {
	reply := make(chan Contacts, 1)
	return awaitReply(t.inbox, contactsRequest{reply}, reply)
}

// awaitReply sends a request, and returns its reply, or the zero value if the torrent has stopped.
func awaitReply[T any](in *inbox, request input, reply <-chan T) (value T) {
	if in.send(request) {
		value = <-reply
	}
	return value
}
