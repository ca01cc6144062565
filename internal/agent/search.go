package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/keyword"
	"hither/internal/core/place"
	"hither/internal/discovery/mainline"
	"hither/internal/locate"
)

// maxCounted is how many results have their providers looked up. For the rest, the hosts that
// published them are counted instead.
const maxCounted = 20

// Search finds published content through the client's own node.
func (c *Client) Search(ctx context.Context, query string) ([]Match, error) {
	if err := keyword.Check(query); err != nil {
		return nil, fmt.Errorf("cannot search for %.80q: %w", query, err)
	}
	service := c.DHT()
	if service == nil {
		return nil, errors.New("searching needs the DHT, which --no-dht stays out of")
	}
	if !service.CanBootstrap() && service.Status().Nodes == 0 {
		return nil, NoNodeAnswers(nil)
	}
	matches := c.dht.search(ctx, query)
	if status := service.Status(); len(matches)+status.Nodes == 0 {
		return nil, NoNodeAnswers(status.Err)
	}
	return matches, nil
}

// search returns what is published under all the words of a query, the nearest first. A search
// of the clusters ends once it has found enough holders of anything, so the DHT is asked as well.
func (d *lazyDHT) search(ctx context.Context, query string) []Match {
	var (
		asking  sync.WaitGroup
		outcome cluster.Outcome
		found   hitSet
	)
	service, allies := d.Service(), d.host.allies()
	if clusters := service.Clusters(); clusters != nil {
		asking.Go(func() { outcome = clusters.Search(ctx, query) })
	}
	found.addFromDHT(service.SearchWords(ctx, query, allies))
	slices.SortFunc(found.list, (*hit).compare)
	providers := make([][]dht.Finding, min(len(found.list), maxCounted))
	for i := range providers {
		asking.Go(func() { providers[i] = service.Search(ctx, found.list[i].Hash, allies) })
	}
	asking.Wait()
	found.addFromClusters(&outcome, d.tierOfHolder)
	for i, findings := range providers {
		d.addProviders(found.list[i], findings)
	}
	slices.SortFunc(found.list, (*hit).compare)
	results := []Match{}
	for _, h := range found.list {
		results = append(results, h.match())
	}
	return results
}

// addProviders counts the providers that the DHT lists for a hit, and makes all but this host its holders.
func (d *lazyDHT) addProviders(h *hit, findings []dht.Finding) {
	providers := 0
	for _, f := range findings {
		providers += len(f.Providers)
		for _, p := range f.Providers {
			if isSelf := p.Addr.Port() == d.peerPort && d.host.locator.IsOwn(p.Addr.Addr()); !isSelf {
				h.add(holder{addr: p.Addr, tier: d.tierOfProvider(p, f.Scope), via: "dht"})
			}
		}
	}
	h.providers = max(h.providers, providers)
}

func (d *lazyDHT) tierOfHolder(h *cluster.Holder) place.Tier {
	return d.host.locator.Locate(locate.Peer{Addr: h.Addr.Addr(), Claim: h.Site, RTT: h.RTT}, ally.Content{}).Tier
}

func (d *lazyDHT) tierOfProvider(p dht.Provider, scope dht.Scope) place.Tier {
	return d.host.locator.Locate(mainline.PeerOf(p, scope, d.host.locator.Self()), ally.Content{}).Tier
}
