package engine

import (
	"context"
	"errors"
	"slices"

	"hither/internal/wire/metainfo"
)

// Tiers are the URLs of trackers that stand in for each other, grouped by preference (BEP 12).
// One of them is announced to at a time.
type Tiers = [][]string

// A Spec describes a torrent to run.
type Spec struct {
	Hash   metainfo.Hash   // It is the ID of its Info, or that of a link to it.
	HashV2 metainfo.HashV2 // It is zero if there is none, or if that is not known.
	Info   *metainfo.Info  // If it is nil, it is fetched from peers.

	// Trackers are the torrent's own. All the lists are announced to side by side, unless the
	// torrent is private: they then count as one list.
	Trackers []Tiers
	// NamedTrackers are the user's choice, and are announced to side by side even then.
	NamedTrackers []Tiers
	// DefaultTrackers come from the configuration. They are used like NamedTrackers, but never
	// for a private torrent. A link that has trackers of its own stays away from them until its
	// metadata shows that it is public, or has failed to come for a few seconds.
	DefaultTrackers []Tiers
	// Peers are named by the user and LinkPeers by a link, each as HOST:PORT. Only the user
	// can name a link-local address.
	Peers, LinkPeers []string
	// Nodes are nodes of the DHT, as HOST:PORT.
	Nodes    []string
	WebSeeds []string

	// Open checks what is on disk. It is called once Info is known and can verify every piece.
	Open func(context.Context, *metainfo.Info) (Storage, error)
	// Seed keeps the torrent running after it is complete.
	Seed bool
	// Allowance is the total of Status.Uploaded at which seeding ends, or 0 for no limit. The
	// torrent then stops by itself, with no error. It has no effect while a piece is missing.
	Allowance int64
	// Changed, if set, is called right after a new status in which Info has become known, or
	// Loaded, Complete or the fact of being stalled has changed. It must not block.
	Changed func()
	// Publish lets searches find the torrent by the words of its name and by Tags, once it is complete.
	Publish bool
	Tags    []string
	// Automatic says that a cache wants the torrent, and no user does, so it does not count as demand.
	Automatic bool
	// MembersOnly keeps the torrent within the node's fleet, if it is in one. Only members are then
	// found and served, and no tracker, DHT or local network hears of the torrent.
	MembersOnly bool

	blob *BlobSpec // It is nil for a torrent.
}

func (s *Spec) infoHashes() *infoHashes {
	if s.blob != nil {
		return &infoHashes{all: []metainfo.Hash{s.Hash}}
	}
	if s.Info != nil {
		return infoHashesOf(s.Info.Hash, s.Info.HashV2)
	}
	linked := infoHashesOf(s.Hash, s.HashV2)
	linked.mayLackV2 = s.HashV2.IsZero()
	return linked
}

// parseInfo reads metadata that has the link's Hash.
func (s *Spec) parseInfo(raw []byte) (*metainfo.Info, error) {
	info, err := metainfo.ParseInfo(raw)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(info.IDs(), s.Hash) || !s.HashV2.IsZero() && s.HashV2 != info.HashV2 {
		return nil, errors.New("its info-hashes are not those in the link; ask for the link again")
	}
	return info, info.Flaw()
}

// ownTrackers returns the lists that are announced to side by side, without the default ones.
func (s *Spec) ownTrackers(private bool) []Tiers {
	lists := s.Trackers
	if private && len(lists) > 1 {
		lists = []Tiers{slices.Concat(lists...)}
	}
	return slices.Concat(lists, withoutRepeats(s.NamedTrackers, lists))
}

// defaultTrackers returns the lists that a public torrent is announced to beside its own.
func (s *Spec) defaultTrackers() []Tiers {
	return withoutRepeats(s.DefaultTrackers, s.ownTrackers(false))
}

// withoutRepeats leaves out each list of a single tracker that one of the earlier lists is sure
// to ask first. That tracker would hear every event twice.
func withoutRepeats(lists, earlier []Tiers) (kept []Tiers) {
	for _, tiers := range lists {
		urls := slices.Concat(tiers...)
		asksFirst := func(other Tiers) bool { return len(other) > 0 && slices.Equal(other[0], urls) }
		if len(urls) != 1 || !slices.ContainsFunc(earlier, asksFirst) && !slices.ContainsFunc(kept, asksFirst) {
			kept = append(kept, tiers)
		}
	}
	return kept
}
