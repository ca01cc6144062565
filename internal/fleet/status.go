package fleet

import (
	"net/netip"
	"sync"
	"time"
)

// refusalWarnEvery keeps a host that retries with a wrong key from filling the log.
const refusalWarnEvery = 10 * time.Minute

// Status is what this member knows of its fleet at one moment.
type Status struct {
	Self    Member
	Members []MemberStatus // They are those of [Fleet.Members].
	Links   int
	Keys    int
	Problems
}

// A MemberStatus is a live member, and our link to it.
type MemberStatus struct {
	Member
	Linked    bool
	RoundTrip time.Duration // It is the link's shortest, or 0.
}

// Problems is what has gone wrong.
type Problems struct {
	// KeyError is why the latest version of the key file is not in force, or nil.
	KeyError error
	// JoinError is why the latest round reached no member through the join addresses, or nil.
	JoinError error
	// Refused counts the calls of hosts that have another key.
	Refused     int64
	LastRefused netip.Addr
}

// Status returns the state of this member.
func (f *Fleet) Status() Status {
	s := Status{Self: f.Self(), Links: len(f.links.Links()), Keys: f.links.Keys().Len(), Problems: f.problems.get()}
	for _, m := range f.Members() {
		status := MemberStatus{Member: m}
		if l := f.links.Find(m.Addr); l != nil {
			status.Linked, status.RoundTrip = true, l.RoundTrip()
		}
		s.Members = append(s.Members, status)
	}
	return s
}

// problems collects Problems from many goroutines.
type problems struct {
	mu       sync.Mutex
	current  Problems
	warnedAt time.Time
}

func (p *problems) get() Problems {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current
}

func (p *problems) setKeyError(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current.KeyError = err
}

func (p *problems) setJoinError(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current.JoinError = err
}

// refuse counts a call with another key, and reports whether it is time for a warning.
func (p *problems) refuse(from netip.Addr) (warn bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current.Refused++
	p.current.LastRefused = from
	if time.Since(p.warnedAt) < refusalWarnEvery {
		return false
	}
	p.warnedAt = time.Now()
	return true
}
