package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"

	"hither/internal/core/diagnosis"
	"hither/internal/fleet"
	"hither/internal/fleet/keys"
	"hither/internal/fleet/link"
)

// maxJoinAddrs is how many addresses of one join name are called. It may have thousands.
const maxJoinAddrs = 8

// A fleetSurvey calls a fleet's join addresses and then its nearest members, without joining.
type fleetSurvey struct {
	*survey
	ring *keys.Ring

	mu      sync.Mutex
	facts   diagnosis.Fleet
	members []fleet.Member // These are known from the daemon, or else from a join address.
}

// examineFleet takes two rounds.
func (s *survey) examineFleet(ctx context.Context) *diagnosis.Fleet {
	f := &fleetSurvey{survey: s, facts: diagnosis.Fleet{KeyFile: s.keyFile}}
	if own := s.Client.Fleet(); own != nil {
		f.members, f.facts.Refused = own.Members(), own.Status().LastRefused
		f.facts.Members = len(f.members)
	}
	f.ring, f.facts.KeyErr = keys.Load(s.keyFile)
	if f.facts.KeyErr != nil {
		return &f.facts
	}
	info, err := os.Stat(s.keyFile)
	f.facts.Keys, f.facts.KeyExposed = f.ring.Len(), err == nil && info.Mode().Perm()&0o004 != 0 && runtime.GOOS != "windows"
	s.round(ctx, f.visitJoinAddresses)
	s.round(ctx, f.visitMembers)
	slices.SortFunc(f.facts.Visits, func(a, b diagnosis.Visit) int { return cmp.Or(cmp.Compare(b.Join, a.Join), a.Addr.Compare(b.Addr)) })
	return &f.facts
}

func (f *fleetSurvey) isSelf(addr netip.AddrPort) bool {
	return addr.Port() == f.Client.Addr().Port() && f.isOwn(addr.Addr())
}

func (f *fleetSurvey) visitJoinAddresses(ctx context.Context) {
	var visiting sync.WaitGroup
	defer visiting.Wait()
	for _, name := range f.join {
		visiting.Go(func() {
			addrs, err := fleet.Resolve(ctx, f.Client.Dialer(), name)
			if err != nil {
				f.record(diagnosis.Visit{Join: name, Reach: diagnosis.NoAddress, Err: err}, fleet.Visit{})
			}
			addrs = slices.DeleteFunc(addrs, f.isSelf)
			for _, addr := range addrs[:min(len(addrs), maxJoinAddrs)] {
				visiting.Go(func() { f.visit(ctx, name, addr) })
			}
		})
	}
}

func (f *fleetSurvey) visitMembers(ctx context.Context) {
	members := slices.DeleteFunc(slices.Clone(f.members), func(m fleet.Member) bool {
		return f.isSelf(m.Addr) || slices.ContainsFunc(f.facts.Visits, func(v diagnosis.Visit) bool { return v.Addr == m.Addr })
	})
	home := f.locator.Self()
	slices.SortStableFunc(members, func(a, b fleet.Member) int { return cmp.Compare(home.TierOf(a.Place), home.TierOf(b.Place)) })
	var visiting sync.WaitGroup
	for _, m := range members[:min(len(members), maxPeers)] {
		visiting.Go(func() { f.visit(ctx, "", m.Addr) })
	}
	visiting.Wait()
}

func (f *fleetSurvey) visit(ctx context.Context, join string, addr netip.AddrPort) {
	seen, err := fleet.VisitMember(ctx, f.Client.Dialer(), f.ring, addr)
	v := diagnosis.Visit{Join: join, Addr: addr, Err: plainCause(err), UDP: seen.UDP, RTT: seen.RoundTrip, Place: seen.From.Place}
	switch {
	case err == nil:
		v.Reach = diagnosis.Linked
	case link.IsAboutKey(err):
		v.Reach = diagnosis.WrongKey
	case errors.Is(err, link.ErrNoMember):
		v.Reach = diagnosis.NoMember
	default:
		v.Reach = diagnosis.NoAnswer
	}
	f.record(v, seen)
}

func (f *fleetSurvey) record(v diagnosis.Visit, seen fleet.Visit) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.facts.Visits = append(f.facts.Visits, v)
	if f.facts.Members == 0 {
		f.facts.Members, f.members = seen.Members, seen.Others
	}
}
