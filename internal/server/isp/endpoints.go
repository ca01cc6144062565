package isp

import (
	"net/netip"
	"slices"

	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// A target holds everything that decides the cost of reaching an address or a PID.
type target struct {
	local  bool
	site   place.Place   // set only if the target is local and the map is published
	rating rating.Rating // set only if the target is not local
}

// tierCost is the cost of crossing one border inside the network. All three borders together cost less than the
// best route out of the network, which costs 1.
const tierCost = 0.25

// cost returns what it costs to reach t from a site. top is the rating of local addresses.
func (t target) cost(from place.Place, top rating.Rating) float64 {
	switch {
	case !t.local:
		return float64(top - min(t.rating, top-1)) // The rating is capped, because a reload may have changed the scale since.
	case t.site == from:
		return 0
	}
	return tierCost * float64(min(from.TierOf(t.site), place.Ally))
}

// published returns the place of a local address as far as costs may reveal it, which is not at
// all unless the map is published.
func (p *Policy) published(addr netip.Addr) place.Place {
	if !p.PublishMap {
		return place.Place{}
	}
	return p.topology.of(addr)
}

func (s *altoService) targets(p *Policy, list []alto.Endpoint) []target {
	addrs, targets := make([]netip.Addr, len(list)), make([]target, len(list))
	for i, e := range list {
		addrs[i] = e.Addr()
	}
	for i, verdict := range s.routes.RateEach(addrs) {
		if verdict.Local {
			targets[i] = target{local: true, site: p.published(addrs[i])}
		} else {
			targets[i].rating = verdict.Rating
		}
	}
	return targets
}

func (s *altoService) endpointCosts(r *request) (reply, error) {
	q, err := alto.ParseEndpointCostRequest(r.body)
	if err != nil {
		return reply{}, err
	}
	orAsker := func(list []alto.Endpoint) []alto.Endpoint {
		if len(list) == 0 {
			return []alto.Endpoint{alto.EndpointOf(r.asker)}
		}
		return list
	}
	t := alto.CostTable[alto.Endpoint]{Dsts: orAsker(q.Endpoints.Dsts)}
	// Sources outside the network are left out, because our routes say nothing about what they pay.
	t.Srcs = slices.DeleteFunc(orAsker(q.Endpoints.Srcs), func(e alto.Endpoint) bool {
		return e.Addr() != r.asker && !s.routes.Rate(e.Addr()).Local
	})
	if r.coverage != routes.Complete {
		// Some routes are missing, so an address without a route here may still have one. Its cost
		// is unknown, and it is left out.
		t.Dsts = slices.DeleteFunc(t.Dsts, func(e alto.Endpoint) bool {
			verdict := s.routes.Rate(e.Addr())
			return !verdict.Local && !verdict.Routed
		})
	}
	t.Costs = make([]float64, 0, len(t.Srcs)*len(t.Dsts))
	top, targets := s.routes.Top(), s.targets(r.policy, t.Dsts)
	for _, src := range t.Srcs {
		from := r.policy.published(src.Addr())
		for _, to := range targets {
			t.Costs = append(t.Costs, to.cost(from, top))
		}
	}
	s.rated.Add(float64(len(t.Costs)))
	*r.replyBuffer = alto.AppendEndpointCosts((*r.replyBuffer)[:0], q, t)
	return replyOf(*r.replyBuffer), nil
}

func (s *altoService) endpointProperties(r *request) (reply, error) {
	q, err := alto.ParseEndpointPropertyRequest(r.body, properties)
	if err != nil {
		return reply{}, err
	}
	answer := alto.EndpointPropertyResponse{Properties: make(map[alto.Endpoint]map[string]string, len(q.Endpoints))}
	answer.Meta.DependentVTags = []alto.VTag{} // RFC 7285 wants the list even if it is empty.
	var m *networkMap
	if slices.Contains(q.Properties, propertyPID) {
		m = s.maps.get(s.routes, r.policy)
		answer.Meta.DependentVTags = []alto.VTag{m.tag}
	}
	for _, e := range q.Endpoints {
		verdict, values := s.routes.Rate(e.Addr()), map[string]string{}
		for _, name := range q.Properties {
			var value string
			switch {
			case name == propertyPID:
				value = string(m.groupOf(e.Addr()).PID)
			case name == alto.PropertySite:
				value = r.policy.siteFor(r.asker, e.Addr(), verdict).String()
			case name == alto.PropertyPeering && r.policy.peering(verdict):
				value = "true"
			}
			if value != "" {
				values[name] = value
			}
		}
		answer.Properties[e] = values
	}
	return jsonReply(answer)
}

// siteFor returns as much of the place of addr as asker may know. An asker learns its own place in full, and of
// any other address only the network, unless the map is published.
func (p *Policy) siteFor(asker, addr netip.Addr, verdict rating.Verdict) place.Place {
	site := p.topology.of(addr)
	switch {
	case addr == asker && site.Known(), verdict.Local && p.PublishMap:
		return site
	case verdict.Local:
		return place.Place{Network: site.Network}
	}
	return place.Place{Network: verdict.Origin.Network()}
}

func (p *Policy) peering(verdict rating.Verdict) bool {
	return p.PeeringPref > 0 && verdict.Routed && verdict.Pref >= p.PeeringPref
}
