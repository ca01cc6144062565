package locate

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
	"hither/internal/wire/ep2p"
)

const (
	dnsTimeout = 5 * time.Second
	// dnsEvery is how often we ask again, since a laptop moves. After a failure that may be temporary,
	// we wait only for dnsRetry.
	dnsEvery = 10 * time.Minute
	dnsRetry = 30 * time.Second
)

// A DNS says which resolver to ask for localization.ep2p. With the zero DNS, none is asked.
type DNS struct {
	On     bool
	Server netip.AddrPort // The zero address stands for the system's resolver.
}

// A record is what DNS said of us.
type record struct {
	site   place.Place
	server *url.URL
	allies ally.Rules
}

// errNoRecord is the usual answer, since most ISPs publish no record.
var errNoRecord = errors.New("there is no record")

// worthReporting reports whether the user should hear of a DNS error. Most networks have no record,
// and many resolvers answer any name with an advertisement, so most errors are not news.
func (d DNS) worthReporting(err error) bool {
	return errors.Is(err, ep2p.ErrAmbiguous) || err != nil && d.Server.IsValid()
}

// lookUp reads the TXT records. Unless they give our place, it also reads the two A records that package
// ep2p describes, and uses knownASN to tell which is which. If that second step fails, it returns what
// the TXT records said along with the error.
func lookUp(ctx context.Context, resolver *net.Resolver, knownASN place.ASN) (record, error) {
	ctx, cancel := context.WithTimeout(ctx, dnsTimeout)
	defer cancel()
	texts, err := resolver.LookupTXT(ctx, ep2p.Name)
	if err != nil && !notFound(err) {
		return record{}, err
	}
	r, err := parseRecord(texts)
	if err != nil || r.site.Known() {
		return r, err
	}
	addrs, err := resolver.LookupNetIP(ctx, "ip4", ep2p.Name)
	switch {
	case notFound(err) && len(texts) == 0:
		return r, errNoRecord
	case notFound(err):
		return r, nil
	case err != nil:
		return r, err
	}
	numbers, err := ep2p.ParseNumbers(addrs, uint32(knownASN))
	if err == nil {
		r.site, err = place.Parse(numbers.Site())
	}
	return r, err
}

func parseRecord(texts []string) (r record, err error) {
	text, err := ep2p.ParseText(texts)
	if err == nil && text.Site != "" {
		r.site, err = place.Parse(text.Site)
	}
	if err == nil && text.Server != "" {
		r.server, err = altoclient.ParseURL(text.Server)
	}
	if err == nil {
		r.allies, err = ally.ParseAll(text.Allies)
	}
	if err != nil {
		return record{}, err
	}
	return r, nil
}

func notFound(err error) bool {
	failed, ok := errors.AsType[*net.DNSError](err)
	return ok && failed.IsNotFound
}

// unanswered reports whether err is a failure of DNS itself, which says nothing about the records.
func unanswered(err error) bool {
	_, ok := errors.AsType[*net.DNSError](err)
	return ok
}
