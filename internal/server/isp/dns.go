package isp

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"hither/internal/base/serve"
	"hither/internal/core/place"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/ep2p"
)

const (
	// maxDatagram is the largest answer over UDP. It crosses any IPv6 path without fragments.
	maxDatagram = 1232
	// dnsGrace is how long the queries under way may delay a stop.
	dnsGrace = time.Second
	// subnetFamilyIPv4 is IANA's number for that address family.
	subnetFamilyIPv4 = 1
)

// A dnsService answers the queries for localization.ep2p.
type dnsService struct {
	routes *routes.Service
	policy *atomic.Pointer[Policy] // the Server's
	// limiter is not the one for HTTP, because anyone can forge a datagram in a host's name.
	limiter *serve.Limiter
	queries *prometheus.CounterVec
	log     *slog.Logger
}

// serve answers queries on whichever of the two sockets is not nil, until ctx ends.
func (s *dnsService) serve(ctx context.Context, udp net.PacketConn, tcp net.Listener) error {
	server := &dns.Server{PacketConn: udp, Listener: tcp, UDPSize: maxDatagram, Handler: dns.HandlerFunc(s.handle)}
	server.NotifyStartedFunc = func() {
		context.AfterFunc(ctx, func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dnsGrace)
			defer cancel()
			_ = server.ShutdownContext(ctx) // The sockets close even if it fails.
		})
	}
	if err := server.ActivateAndServe(); err != nil {
		return fmt.Errorf("DNS: %w", err)
	}
	return nil
}

func (s *dnsService) handle(w dns.ResponseWriter, query *dns.Msg) {
	_, overUDP := w.RemoteAddr().(*net.UDPAddr)
	answer, result := s.answer(query, serve.AddrOf(w.RemoteAddr()), serve.AddrOf(w.LocalAddr()), overUDP)
	s.queries.WithLabelValues(result).Inc()
	if err := w.WriteMsg(answer); err != nil {
		s.log.Debug("cannot answer a DNS query", "asker", w.RemoteAddr(), "cause", err)
	}
}

// answer returns the answer to a query that came from asker to our address local, and the result for the metrics.
// Outsiders and askers over the rate limit get an answer no longer than their query, so that a forged query cannot
// amplify an attack.
func (s *dnsService) answer(query *dns.Msg, asker, local netip.Addr, overUDP bool) (answer *dns.Msg, result string) {
	p, opt := s.policy.Load(), query.IsEdns0()
	answer = new(dns.Msg).SetReply(query)
	size := dns.MinMsgSize
	if opt != nil {
		answer.SetEdns0(maxDatagram, opt.Do())
		size = min(int(opt.UDPSize()), maxDatagram)
	}
	if !overUDP {
		size = dns.MaxMsgSize
	}
	option, subnet := clientSubnet(opt)
	resolver, charged := p.Resolvers.Contains(asker), asker
	if resolver && subnet.Bits() > 0 {
		charged = subnet.Addr() // The host pays, so that it cannot use up its resolver's share.
	}
	switch {
	case !resolver && !isSelf(asker, local) && !p.serves(s.routes, asker):
		answer.Rcode = dns.RcodeRefused
	case s.limiter.Take(time.Now(), charged, 1, p.rate()) > 0:
		answer.Truncated = overUDP
		if !overUDP {
			answer.Rcode = dns.RcodeRefused
		}
		return answer, "LIMITED"
	case query.Opcode != dns.OpcodeQuery:
		answer.Rcode = dns.RcodeNotImplemented
	case opt != nil && opt.Version() != 0:
		answer.Rcode = dns.RcodeBadVers
		return answer, "BADVERS" // The name is spelt out, because its number is also that of a TSIG error.
	case len(query.Question) != 1 || repeatsOPT(query) || option != nil && !subnet.IsValid():
		answer.Rcode = dns.RcodeFormatError
	default:
		records, scope := s.recordsFor(p, asker, subnet, resolver, query.RecursionDesired)
		if !fillAnswer(answer, records) {
			scope = 0
		}
		if option != nil {
			echo := *option
			echo.SourceScope = uint8(scope)
			answer.IsEdns0().Option = []dns.EDNS0{&echo}
		}
		truncate(answer, size)
	}
	return answer, dns.RcodeToString[answer.Rcode]
}

// repeatsOPT reports whether a query has more than one OPT record, which RFC 6891 forbids.
func repeatsOPT(query *dns.Msg) bool {
	opt := query.IsEdns0()
	return slices.ContainsFunc(query.Extra, func(r dns.RR) bool { return r.Header().Rrtype == dns.TypeOPT && r != opt })
}

// clientSubnet returns the client subnet option of RFC 7871, if there is one, and its subnet. The subnet is
// invalid if there is no option, or if its address has bits set beyond its stated length.
func clientSubnet(opt *dns.OPT) (*dns.EDNS0_SUBNET, netip.Prefix) {
	if opt == nil {
		return nil, netip.Prefix{}
	}
	for _, option := range opt.Option {
		if ecs, ok := option.(*dns.EDNS0_SUBNET); ok {
			addr, _ := netip.AddrFromSlice(ecs.Address)
			if ecs.Family <= subnetFamilyIPv4 {
				addr = addr.Unmap()
			}
			if subnet := netip.PrefixFrom(addr, int(ecs.SourceNetmask)); subnet == subnet.Masked() {
				return ecs, subnet
			}
			return ecs, netip.Prefix{}
		}
	}
	return nil, netip.Prefix{}
}

// recordsFor returns the records of ep2p.Name for the host behind a query. It also returns the scope, which is how
// many bits of the subnet a cache must match to reuse them. resolver says that the asker is a trusted resolver.
//
// An asker that is not trusted is taken for a host if it asks for recursion. A resolver that has been pointed at
// our zone does not ask for it.
func (s *dnsService) recordsFor(p *Policy, asker netip.Addr, subnet netip.Prefix, resolver, recursive bool) (records []dns.RR, scope int) {
	switch named := subnet.Bits() > 0; {
	case !resolver && !named && recursive:
		return p.records(p.siteFor(asker, asker, s.routes.Rate(asker))), 0
	case !resolver || !named:
		// The asker is a resolver, and we cannot tell for which host it asks. So it learns only the network.
		return p.records(place.Place{Network: p.topology.network}), 0
	}
	scope = subnet.Bits()
	if subnet.Addr().Is4In6() {
		subnet = netip.PrefixFrom(subnet.Addr().Unmap(), subnet.Bits()-(128-32))
	}
	site, uniform := p.topology.common(subnet)
	if !uniform {
		// The subnet spans several sites. A scope longer than the subnet keeps a cache from giving this vague
		// answer to a query that names a narrower one.
		scope += subnet.Addr().BitLen() - subnet.Bits()
	}
	if !p.serves(s.routes, subnet.Addr()) {
		// An outsider gets only the server's URL. A refusal would make the resolver avoid this
		// server for all its clients.
		return textRecords(ep2p.Text{Server: p.URL}), scope
	}
	return p.records(site), scope
}

// fillAnswer answers the question from the zone, in which ep2p.Name has the given records. It reports whether the
// answer depends on those records, and so on who asks.
func fillAnswer(answer *dns.Msg, records []dns.RR) (dependsOnAsker bool) {
	q := answer.Question[0]
	switch name := dns.CanonicalName(q.Name); {
	case q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || !dns.IsSubDomain(apex, name):
		answer.Rcode = dns.RcodeRefused
		return false
	case name == ep2p.Name:
		dependsOnAsker = q.Qtype == dns.TypeTXT || q.Qtype == dns.TypeA || q.Qtype == dns.TypeANY
	case name == apex:
		records = apexRecords()
	default:
		records, answer.Rcode = nil, dns.RcodeNameError
	}
	answer.Authoritative = true
	answer.Answer = slices.DeleteFunc(records, func(r dns.RR) bool { return q.Qtype != dns.TypeANY && q.Qtype != r.Header().Rrtype })
	for _, record := range answer.Answer {
		record.Header().Name = q.Name // Some resolvers scramble the name's case, and expect the same back.
	}
	if len(answer.Answer) == 0 {
		answer.Ns = []dns.RR{soa()}
	}
	return dependsOnAsker
}

// truncate fits an answer into size bytes. It keeps all the records or none, because a partial
// list of allies would mislead.
func truncate(answer *dns.Msg, size int) {
	answer.Truncate(size)
	if answer.Truncated {
		answer.Answer = nil
	}
	answer.Compress = true
}
