package routes

import (
	"fmt"
	"net/netip"

	"hither/internal/wire/bgp"
)

// Coverage says how much of the routers' tables is in service.
type Coverage uint32

const (
	// NoTable says that no table has been read to its end, so that any rating may be wrong.
	NoTable Coverage = iota
	// Incomplete says that a table is in service, but that some routes are known to be
	// missing. An address that has no route here may have one at the routers.
	Incomplete
	// Complete says that every source has given a whole table.
	Complete
)

// Coverage returns the coverage of all sources together. With no source it is Complete.
func (s *Service) Coverage() Coverage {
	least, most := Complete, NoTable
	for _, src := range s.view.Load().sources {
		c := src.coverage()
		least, most = min(least, c), max(most, c)
	}
	if least == NoTable && most != NoTable {
		return Incomplete
	}
	return least
}

func (s *source) coverage() Coverage { return Coverage(s.covered.Load()) }

func (s *source) setCoverage(c Coverage) { s.covered.Store(uint32(c)) }

// Doubt returns an error if the rating of addr may be wrong because routes are missing.
func (s *Service) Doubt(addr netip.Addr) error {
	verdict := s.Rate(addr)
	for _, src := range s.view.Load().sources {
		switch c := src.coverage(); {
		case c == Complete || verdict.Local:
		case c == Incomplete && verdict.Routed:
		case c == NoTable && src.hasRead(addr.Unmap()):
		default:
			return fmt.Errorf("the route to %s may be in the missing part of %s", addr, src.name)
		}
	}
	return nil
}

// hasRead reports whether a dump that is cut off got far enough to hold every route to addr.
func (s *source) hasRead(addr netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.progress.passed(addr)
}

// A dumpProgress records how far the reading of a dump has come. Most routers and collectors write prefixes in
// order, and such a dump has every route to the addresses that it has passed.
type dumpProgress struct {
	families bgp.Family // the families that the dump has reached
	last     netip.Addr
	unsorted bool
}

func (p *dumpProgress) advance(prefix netip.Prefix) {
	p.unsorted = p.unsorted || prefix.Addr().Less(p.last)
	p.families |= bgp.FamilyOf(prefix)
	p.last = prefix.Addr()
}

func (p *dumpProgress) passed(addr netip.Addr) bool {
	return !p.unsorted && addr.Less(p.last) && p.families&bgp.FamilyOf(netip.PrefixFrom(addr, 0)) != 0
}
