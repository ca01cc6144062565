// Package routes holds an ISP's BGP routes and rates addresses by them. Routes come
// from MRT files, BGP sessions and SNMP. A source that fails leaves its last good
// table in service.
package routes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/rating"
)

// A Service rates addresses. It is safe for concurrent use.
type Service struct {
	view    atomic.Pointer[view]
	version atomic.Uint64
	log     *slog.Logger
	loading loadLock // held while files are read

	mu       sync.Mutex // held while the configuration changes
	speaker  Speaker
	poller   Poller
	acceptor *acceptor // nil unless the routers connect to us
	closed   bool
}

// A view is the rater and the sources of one configuration. Reconfigure replaces it as a whole.
type view struct {
	rater   *rating.Rater
	sources []*source
	warned  atomic.Bool // whether a value beyond the scale has been logged
}

// Open loads the files, and starts sessions and polls in the background. The
// caller must Close the service.
func Open(cfg Config) (*Service, error) {
	s := &Service{log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)), loading: make(loadLock, 1)}
	s.view.Store(new(view))
	if err := s.Reconfigure(cfg); err != nil {
		return nil, err
	}
	return s, nil
}

// Rate rates addr by the best path to the longest prefix that holds it. It does
// not allocate.
func (s *Service) Rate(addr netip.Addr) rating.Verdict {
	addr = addr.Unmap()
	return s.rate(s.view.Load(), netip.PrefixFrom(addr, addr.BitLen()))
}

func (s *Service) rate(v *view, target netip.Prefix) rating.Verdict {
	var m match
	for _, src := range v.sources {
		m = src.table.Load().improve(m, target, v.rater)
	}
	return s.verdictFor(v, target, m)
}

// verdictFor rates target by its best match. The first value beyond the scale is logged.
func (s *Service) verdictFor(v *view, target netip.Prefix, m match) rating.Verdict {
	verdict := v.rater.Rate(target, m.route, m.bits)
	if verdict.Clamped && !v.warned.Load() && !v.warned.Swap(true) {
		s.log.Warn("values beyond the scale count as its limit; to tell them apart, raise --max-pref, --max-as or --max-med",
			"first at", netip.PrefixFrom(target.Addr(), m.bits).Masked(), "preference", verdict.Pref, "hops", m.route.Hops, "MED", m.route.MED)
	}
	return verdict
}

// Top returns the rating of local addresses, which is above all others.
func (s *Service) Top() rating.Rating { return s.view.Load().rater.Scale().Local() }

// All yields, once each and in the order of Prefix.Compare, the prefixes that affect Rate. An address has the
// verdict of the longest of them that holds it. Routes may change during the iteration, which Version then shows.
func (s *Service) All() iter.Seq2[netip.Prefix, rating.Verdict] {
	return func(yield func(netip.Prefix, rating.Verdict) bool) {
		v := s.view.Load()
		prefixes := v.rater.Prefixes()
		for _, src := range v.sources {
			t := src.table.Load()
			prefixes = slices.Grow(prefixes, t.size())
			t.walk(func(prefix netip.Prefix, _ []path) { prefixes = append(prefixes, prefix) })
		}
		slices.SortFunc(prefixes, netip.Prefix.Compare)
		for _, prefix := range slices.Compact(prefixes) {
			if verdict := s.rate(v, prefix); (verdict.Local || verdict.Routed) && !yield(prefix, verdict) {
				return
			}
		}
	}
}

// Version returns a number that changes whenever a rating may have changed.
func (s *Service) Version() uint64 { return s.version.Load() }

// Status returns the state of each source.
func (s *Service) Status() []Status {
	var all []Status
	for _, src := range s.view.Load().sources {
		all = append(all, src.status())
	}
	return all
}

// Wait returns when every router has given a whole table. If ctx ends first, the error says which router has not,
// and why. It does not wait for files, because Open has already read them, whole or not.
func (s *Service) Wait(ctx context.Context) error {
	const check = 20 * time.Millisecond
	for _, src := range s.view.Load().sources {
		for !src.isFile() && src.status().Fresh.IsZero() {
			if !sleep.For(ctx, check) {
				cause := src.status().Err
				if cause == nil || errors.Is(cause, errStillSending) {
					cause = context.Cause(ctx)
				}
				return fmt.Errorf("no whole table from %s: %w", src.name, cause)
			}
		}
	}
	return nil
}
