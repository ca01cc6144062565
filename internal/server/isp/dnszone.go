package isp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"hither/internal/core/place"
	"hither/internal/wire/ep2p"
)

const (
	// apex is the top of the zone that holds ep2p.Name.
	apex = "ep2p."
	// nameServer is a placeholder for the zone's NS record. Operators point their resolvers at our
	// address by hand.
	nameServer = "localhost."
	// ttl, in seconds, is how long a host may be told its old place after a change.
	ttl = 300
	// maxString is the longest piece of a TXT record. Clients join the pieces.
	maxString = 255
)

func header(name string, kind uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

// soa returns the zone's SOA record. Its timers are required but unused, because the zone is never transferred.
func soa() dns.RR {
	return &dns.SOA{
		Hdr: header(apex, dns.TypeSOA), Ns: nameServer, Mbox: "nobody.invalid.",
		Serial: 1, Refresh: 3600, Retry: 1200, Expire: 604800, Minttl: ttl,
	}
}

func apexRecords() []dns.RR {
	return []dns.RR{soa(), &dns.NS{Hdr: header(apex, dns.TypeNS), Ns: nameServer}}
}

// records returns the records of ep2p.Name for the hosts at site, which may be unknown.
func (p *Policy) records(site place.Place) []dns.RR {
	records := textRecords(ep2p.Text{Site: site.String(), Server: p.URL, Allies: p.Allies.Strings()})
	if numbers, ok := ep2p.NumbersOf(site.String()); ok {
		for _, addr := range numbers.Records() {
			records = append(records, &dns.A{Hdr: header(ep2p.Name, dns.TypeA), A: addr.AsSlice()})
		}
	}
	return records
}

func textRecords(text ep2p.Text) (records []dns.RR) {
	for _, content := range text.Records() {
		record := &dns.TXT{Hdr: header(ep2p.Name, dns.TypeTXT)}
		for piece := range slices.Chunk([]byte(content), maxString) {
			record.Txt = append(record.Txt, escape(piece))
		}
		records = append(records, record)
	}
	return records
}

// escape writes bytes as a zone file does, which is the form that package dns takes. It escapes both kinds of
// quote, so that no site's name can break out of a string in a name server's configuration.
func escape(raw []byte) string {
	var b strings.Builder
	for _, c := range raw {
		if c < ' ' || c > '~' || c == '"' || c == '\'' || c == '\\' {
			fmt.Fprintf(&b, `\%03d`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
