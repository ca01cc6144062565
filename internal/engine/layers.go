package engine

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"hither/internal/core/piecelayers"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// A layerFetch gets the piece layers that a v2 torrent lacks (BEP 52). Package piecelayers
// decides whom to ask for what.
type layerFetch struct {
	info   *metainfo.Info
	ranges *piecelayers.Fetch[metainfo.HashRange]
	layers map[metainfo.HashV2]metainfo.Hashes // It holds what has come, by the root of each file.
}

func newLayerFetch(now time.Duration, info *metainfo.Info) *layerFetch {
	return &layerFetch{info, piecelayers.New(now, info.Trees.MissingHashes()), map[metainfo.HashV2]metainfo.Hashes{}}
}

// askIfDue asks the cheapest peers for what is due. It reports whether the fetch is over: all
// layers have come, or a hybrid makes do with its v1 hashes.
func (f *layerFetch) askIfDue(now time.Duration, peers iter.Seq[*connection]) (over bool) {
	var sources []*connection
	for c := range peers {
		// libtorrent hangs up on a request for hashes, unless the handshake named v2.
		if c.theirs.InfoHash == f.info.HashV2.Short() && c.layers.Available(now) {
			sources = append(sources, c)
		}
	}
	if f.ranges.Done() || f.info.V1() && f.ranges.Stalled(now, len(sources)) {
		return true
	}
	slices.SortFunc(sources, func(a, b *connection) int { return cmp.Compare(a.at.Cost, b.at.Cost) })
	for _, c := range sources {
		for _, r := range f.ranges.Ask(now, &c.layers) {
			c.send(peer.HashMessage(peer.HashRequest, r, nil))
		}
	}
	return false
}

// receive handles an answer or a refusal, and reports whether more may be due because of it.
func (f *layerFetch) receive(now time.Duration, c *connection, kind peer.Type, r metainfo.HashRange, answer []byte) (due bool, err error) {
	switch {
	case kind == peer.HashReject:
		return f.ranges.Rejected(now, &c.layers, r), nil
	case !f.ranges.Answered(now, &c.layers, r):
		return false, nil
	case !f.info.Trees.Accept(r, answer, f.layers):
		return false, errors.New("it sent hashes that do not match the torrent")
	}
	f.ranges.Accept(now, r)
	return true, nil
}

// result returns the torrent's info with every layer that has come whole.
func (f *layerFetch) result() (*metainfo.Info, error) {
	for r := range f.ranges.Missing() {
		delete(f.layers, r.Root)
	}
	if len(f.layers) == 0 {
		return f.info, nil
	}
	return f.info.WithLayers(f.layers)
}
