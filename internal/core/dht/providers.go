package dht

import (
	"math/rand/v2"
	"time"

	"hither/internal/core/index"
)

// These limits hold for each scope separately.
const (
	// maxTorrents lets one host bring 20,000 before its quota applies. A daemon may have 10,000.
	maxTorrents  = 40_000
	maxProviders = 200_000
	// maxProvidersPerHost is how many providers of one torrent may share an address.
	maxProvidersPerHost = 64
	// maxProvidersPerReply is as many as a tracker gives.
	maxProvidersPerReply = 50
)

func indexTime(d time.Duration) index.Time { return index.Time(d / time.Second) }

// A providerStore lists the peers that have announced themselves to us. It has one index for
// our network's DHT and one for the Mainline.
type providerStore struct {
	indexes [Global + 1]*index.Index // There is one for each scope, which is nil until it is needed.
}

// put lists a provider, unless the store is full or the provider's host has used up its quota.
func (s *providerStore) put(scope Scope, e *index.Entry, quota *quota, rng *rand.Rand) {
	x := s.indexes[scope]
	if x == nil {
		x = index.New(index.Config{Geography: scope == Global, PerHost: maxProvidersPerHost}, rng)
		s.indexes[scope] = x
	}
	room := index.Room{Provider: true}
	if !x.Lists(e.Hash, e.Addr) {
		torrents, providers := x.Size()
		room.Provider = quota.take(e.Addr.Addr(), providers, maxProviders)
		room.Swarm = x.Counts(e.Hash) == index.Counts{} && quota.take(e.Addr.Addr(), torrents, maxTorrents)
	}
	x.Apply(e, room)
}

// holding returns the index of a scope if it has providers of hash, and otherwise nil.
func (s *providerStore) holding(scope Scope, hash ID) *index.Index {
	if x := s.indexes[scope]; x != nil && x.Counts(index.Hash(hash)) != (index.Counts{}) {
		return x
	}
	return nil
}

func (s *providerStore) clear(scope Scope) { s.indexes[scope] = nil }

func (s *providerStore) size() (torrents, providers int) {
	for _, x := range s.indexes {
		if x != nil {
			t, p := x.Size()
			torrents, providers = torrents+t, providers+p
		}
	}
	return torrents, providers
}

// expire removes the providers that last announced themselves before the given time.
func (s *providerStore) expire(before time.Duration) {
	for _, x := range s.indexes {
		if x != nil {
			x.Expire(new(index.Cursor), maxProviders+1, indexTime(before))
		}
	}
}
