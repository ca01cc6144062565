package diagnosis

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/addrscope"
)

// evidenceFor is how long an incoming connection proves that the port is reachable. A router's lease
// lasts as long.
const evidenceFor = time.Hour

// carrierRange holds the addresses of carrier-grade NAT (RFC 6598).
var carrierRange = netip.MustParsePrefix("100.64.0.0/10")

// A Verdict says whether hosts beyond the node's own subnet can connect to it.
type Verdict string

// These are the verdicts.
const (
	Reachable   Verdict = "reachable" // Such a host has connected.
	Mapped      Verdict = "mapped"    // None has connected, but the router says that it forwards the port.
	Unknown     Verdict = "unknown"
	Unreachable Verdict = "unreachable"
)

// A PortState says whether peers can connect to the node.
type PortState struct {
	Listen  string  `json:"listen"`
	Verdict Verdict `json:"verdict" enum:"reachable,mapped,unknown,unreachable"`
	Why     string  `json:"why"`
}

func (r *Report) judgePort(f Facts) {
	p := f.Port
	verdict, why := f.verdict()
	r.Port = PortState{p.Addr.String(), verdict, why}
	switch {
	case p.Denied != nil && p.Required:
		r.add(Problem, "port-denied", p.Denied.Error(),
			"choose another with --listen, or stop the program that has it; if that is a Hither daemon, name its folder with --state")
		return
	case p.Denied != nil:
		r.add(Advice, "port-denied", p.Denied.Error()+", so another get, share or daemon would not start",
			"give that one another port with --listen, or stop the program that has this one; if that is a Hither daemon, name its folder with --state")
	case p.Ephemeral && f.Daemon:
		r.add(Advice, "port-drawn", "the system picked the daemon's port, as port 0 in --listen asks, so the next start has another",
			"choose one with --listen if a firewall or a router must know it")
	}
	switch {
	case p.Addr.Addr().IsLoopback():
		r.add(Advice, "loopback", "it listens on loopback, so no other host can call it or be called", "give --listen another address, or none")
	case f.Fleet != nil && !p.Mapping.Asked: // A member needs no caller from the internet.
	case verdict != Reachable:
		r.judgeNAT(f)
	}
}

func (r *Report) judgeNAT(f Facts) {
	m := f.Port.Mapping
	byHand := fmt.Sprintf("forward TCP and UDP port %d to %s on the router", f.Port.Addr.Port(), f.Home.Addr)
	switch {
	case f.secondNAT():
		r.add(Advice, "second-nat", "another NAT lies beyond the router, so its mapping does not reach the internet",
			"forward the port on the outer router too, or ask the ISP for a public address; downloads work without")
	case m.By != "":
	case m.Refusal != nil:
		r.add(Advice, "mapping-refused", withCause("the router does not forward the port", m.Refusal),
			"another host may have it, so choose another with --listen; or "+byHand)
	case f.Home.Outside.IsValid() && !m.Asked:
		r.add(Advice, "not-mapped", "this host is behind a NAT, and port mapping is off", "drop --no-port-mapping and --offline, or "+byHand)
	case f.Home.Outside.IsValid():
		r.add(Advice, "not-mapped", "this host is behind a NAT, and no router offers to forward its port", "turn on UPnP or NAT-PMP there, or "+byHand)
	case f.Home.Private && m.Asked:
		r.add(Advice, "not-mapped", "this host has a private address, and no router offers to forward its port",
			"if peers on the internet should call it, turn on UPnP or NAT-PMP, or "+byHand+"; otherwise give --no-port-mapping")
	}
}

func (f Facts) verdict() (v Verdict, why string) {
	p, m := f.Port, f.Port.Mapping
	hidden := f.Home.Outside.IsValid() || m.By != "" || m.Refusal != nil
	switch {
	case p.Denied != nil && p.Required:
		return Unreachable, "it cannot be opened"
	case p.Addr.Addr().IsLoopback():
		return Unreachable, "it is on loopback"
	case f.isEvidence(p.FromPublic):
		return Reachable, p.FromPublic.from("the internet")
	case f.isEvidence(p.FromPrivate) && !hidden:
		return Reachable, p.FromPrivate.from("another private subnet") + "; no host on the internet has"
	case f.secondNAT():
		return Unknown, fmt.Sprintf("the router forwards it by %s, but only from %s, which is behind another NAT", m.By, m.Outside)
	case m.By != "" && addrscope.Public(m.Outside):
		return Mapped, fmt.Sprintf("the router says by %s that it forwards %s, but %s", m.By, netip.AddrPortFrom(m.Outside, p.Addr.Port()), f.noEvidence())
	case m.By != "":
		return Unknown, fmt.Sprintf("the router says by %s that it forwards it, but has no outside address", m.By)
	}
	return Unknown, f.noEvidence()
}

// isEvidence reports whether an incoming connection is evidence of reachability. One from our own external
// address is not: it came from behind our NAT, which turned it round.
func (f Facts) isEvidence(c Inbound) bool {
	return c.From.IsValid() && c.Ago <= evidenceFor && c.From != f.Home.Outside && c.From != f.Port.Mapping.Outside && !f.mayBeOurs(c.From)
}

// mayBeOurs reports whether an address may be our external one, while we do not know which that is. A
// tracker then lists us at that address, and we connect to ourselves.
func (f Facts) mayBeOurs(addr netip.Addr) bool {
	return f.Home.Private && !f.Home.Outside.IsValid() && addrscope.Public(addr) && slices.ContainsFunc(f.Swarms.Peers, func(p Peer) bool {
		return p.Addr == netip.AddrPortFrom(addr, f.Port.Addr.Port()) && (p.Answer != Answers || p.Claim == f.Home.Site)
	})
}

func (f Facts) noEvidence() string {
	inside := cmp.Or(f.Port.FromPrivate, f.Port.FromSubnet)
	switch {
	case f.isEvidence(inside):
		return fmt.Sprintf("only hosts inside have called, such as %s", inside.From)
	case f.Daemon:
		return "no host outside has called in the last hour"
	}
	return "no host outside called during this check; a daemon keeps watch for longer"
}

func (c Inbound) from(where string) string {
	return fmt.Sprintf("%s called from %s %v ago", c.From, where, c.Ago.Round(time.Second))
}

// secondNAT reports whether the router that maps the port is itself behind a NAT.
func (f Facts) secondNAT() bool {
	router, seen := f.Port.Mapping.Outside, f.Home.Outside
	if f.Port.Mapping.By == "" || !router.IsValid() || router.IsUnspecified() {
		return false
	}
	return !addrscope.Public(router) || carrierRange.Contains(router) || seen.Is4() && seen != router
}
