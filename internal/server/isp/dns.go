package isp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"hither/internal/base/serve"
	"hither/internal/core/place"
	"hither/internal/wire/ep2p"
)

const (
	// maxDatagram crosses any IPv6 path without fragments.
	maxDatagram = 1232
	// dnsGrace is how long the queries under way may hold up a stop.
	dnsGrace = time.Second
	// subnetFamilyIPv4 is IANA's number for that address family.
	subnetFamilyIPv4 = 1
)

// serveDNS answers on whichever socket is not nil, until ctx ends.
func (s *Server) serveDNS(ctx context.Context, udp net.PacketConn, tcp net.Listener) error {
	server := &dns.Server{PacketConn: udp, Listener: tcp, UDPSize: maxDatagram, Handler: dns.HandlerFunc(s.handleDNS)}
	server.NotifyStartedFunc = func() {
		context.AfterFunc(ctx, func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dnsGrace)
			defer cancel()
			_ = server.ShutdownContext(ctx) // the sockets close either way
		})
	}
	if err := server.ActivateAndServe(); err != nil {
		return fmt.Errorf("DNS: %w", err)
	}
	return nil
}

func (s *Server) handleDNS(w dns.ResponseWriter, query *dns.Msg) {
	_, overUDP := w.RemoteAddr().(*net.UDPAddr)
	answer, result := s.answerDNS(query, serve.AddrOf(w.RemoteAddr()), serve.AddrOf(w.LocalAddr()), overUDP)
	s.metrics.queries.WithLabelValues(result).Inc()
	if err := w.WriteMsg(answer); err != nil {
		s.log.Debug("cannot answer a DNS query", "asker", w.RemoteAddr(), "cause", err)
	}
}

// answerDNS returns the answer, and a word for how it went. What outsiders and those
// over the limit get is no longer than their query, so forging one gains nothing.
func (s *Server) answerDNS(query *dns.Msg, asker, local netip.Addr, overUDP bool) (answer *dns.Msg, result string) {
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
	resolver, client := p.Resolvers.Contains(asker), asker
	if resolver && subnet.Bits() > 0 {
		client = subnet.Addr() // so that one host cannot use up its resolver's share
	}
	switch {
	case !resolver && !isSelf(asker, local) && !s.serves(p, asker):
		answer.Rcode = dns.RcodeRefused
	case s.dnsLimiter.Take(time.Now(), client, 1, p.rate()) > 0:
		if answer.Truncated = overUDP; !overUDP {
			answer.Rcode = dns.RcodeRefused
		}
		return answer, "LIMITED"
	case query.Opcode != dns.OpcodeQuery:
		answer.Rcode = dns.RcodeNotImplemented
	case opt != nil && opt.Version() != 0:
		answer.Rcode = dns.RcodeBadVers
		return answer, "BADVERS" // it shares its number with an error of TSIG
	case len(query.Question) != 1 || repeatsOPT(query) || option != nil && !subnet.IsValid():
		answer.Rcode = dns.RcodeFormatError
	default:
		records, scope := s.recordsFor(p, asker, subnet, resolver, query.RecursionDesired)
		if !fill(answer, records) {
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

// repeatsOPT reports whether a query has more than the one such record of RFC 6891.
func repeatsOPT(query *dns.Msg) bool {
	opt := query.IsEdns0()
	return slices.ContainsFunc(query.Extra, func(r dns.RR) bool { return r.Header().Rrtype == dns.TypeOPT && r != opt })
}

// clientSubnet returns the option of RFC 7871, if there is one. The subnet is not
// valid if there is none, or if its address has more bits than it says.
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

// recordsFor returns the records of ep2p.Name for whoever is behind a query, and how
// many bits of the subnet a cache must match to use them again. A host asks for
// recursion, and a resolver that has been given our zone does not.
func (s *Server) recordsFor(p *Policy, asker netip.Addr, subnet netip.Prefix, resolver, recursive bool) (records []dns.RR, scope int) {
	switch named := subnet.Bits() > 0; {
	case !resolver && !named && recursive:
		return p.records(p.siteFor(asker, asker, s.routes.Rate(asker))), 0
	case !resolver || !named: // it asks for others, and we cannot tell for whom
		return p.records(place.Place{Network: p.topology.network}), 0
	}
	scope = subnet.Bits()
	if subnet.Addr().Is4In6() {
		subnet = netip.PrefixFrom(subnet.Addr().Unmap(), subnet.Bits()-(128-32))
	}
	site, uniform := p.topology.common(subnet)
	if !uniform {
		// A longer scope than was asked keeps this answer from those who say more.
		scope += subnet.Addr().BitLen() - subnet.Bits()
	}
	if !s.serves(p, subnet.Addr()) {
		// Not a refusal, which a resolver would hold against all its clients.
		return textRecords(ep2p.Text{Server: p.URL}), scope
	}
	return p.records(site), scope
}

// fill answers from the zone in which ep2p.Name has the given records, and reports
// whether it was that name's answer.
func fill(answer *dns.Msg, records []dns.RR) (personal bool) {
	q := answer.Question[0]
	switch name := dns.CanonicalName(q.Name); {
	case q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || !dns.IsSubDomain(apex, name):
		answer.Rcode = dns.RcodeRefused
		return false
	case name == ep2p.Name:
		personal = q.Qtype == dns.TypeTXT || q.Qtype == dns.TypeA || q.Qtype == dns.TypeANY
	case name == apex:
		records = apexRecords()
	default:
		records, answer.Rcode = nil, dns.RcodeNameError
	}
	answer.Authoritative = true
	answer.Answer = slices.DeleteFunc(records, func(r dns.RR) bool { return q.Qtype != dns.TypeANY && q.Qtype != r.Header().Rrtype })
	for _, record := range answer.Answer {
		record.Header().Name = q.Name // some resolvers scramble the case, and expect it back
	}
	if len(answer.Answer) == 0 {
		answer.Ns = []dns.RR{soa()}
	}
	return personal
}

// truncate sends all the records or none, since some of the allies would mislead.
func truncate(answer *dns.Msg, size int) {
	if answer.Truncate(size); answer.Truncated {
		answer.Answer = nil
	}
	answer.Compress = true
}
