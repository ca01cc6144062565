package isp

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// keepPerBuild limits how often the network map is rebuilt while routes change: a map stays in service for this
// many times as long as it took to build. So a small map is always current, and the map of a full table, which
// never stops changing, takes a few percent of one core.
const keepPerBuild = 30

// A mapCache builds the network map when someone asks for it.
type mapCache struct {
	building sync.Mutex
	latest   atomic.Pointer[builtMap]
}

// A builtMap is a network map, with the policy and the version of the routes that it was built from.
type builtMap struct {
	*networkMap
	policy    *Policy
	version   uint64
	keepUntil time.Time
}

// get returns the network map. When a new one is due, one caller builds it and the others get the old one
// meanwhile. They wait for the new one only if the old one is of another policy or coverage.
func (c *mapCache) get(table *routes.Service, policy *Policy) *networkMap {
	coverage := table.Coverage()
	usable := func(m *builtMap) bool { return m != nil && m.policy == policy && m.coverage == coverage }
	current := func(m *builtMap) bool {
		return usable(m) && (m.version == table.Version() || time.Now().Before(m.keepUntil))
	}
	switch m := c.latest.Load(); {
	case current(m):
		return m.networkMap
	case !usable(m):
		c.building.Lock()
	case !c.building.TryLock():
		return m.networkMap
	}
	defer c.building.Unlock()
	if m := c.latest.Load(); current(m) {
		return m.networkMap
	}
	began, version := time.Now(), table.Version()
	m := newNetworkMap(table.All(), table.Top(), policy)
	m.coverage = coverage
	c.latest.Store(&builtMap{m, policy, version, time.Now().Add(keepPerBuild * time.Since(began))})
	return m
}

func (s *altoService) fullNetworkMap(r *request) (reply, error) {
	m := s.maps.get(s.routes, r.policy)
	return reply{alto.NetworkMapParts(m.tag, altoGroups(m.groups), nil), m.tag.Tag}, nil
}

func (s *altoService) filteredNetworkMap(r *request) (reply, error) {
	f, err := alto.ParseNetworkMapFilter(r.body)
	if err != nil {
		return reply{}, err
	}
	m := s.maps.get(s.routes, r.policy)
	return reply{parts: alto.NetworkMapParts(m.tag, altoGroups(m.named(f.PIDs)), f.AddressTypes)}, nil
}

func (s *altoService) fullCostMap(r *request) (reply, error) {
	return s.maps.get(s.routes, r.policy).costMap(), nil
}

func (s *altoService) filteredCostMap(r *request) (reply, error) {
	f, err := alto.ParseCostMapFilter(r.body)
	if err != nil {
		return reply{}, err
	}
	m := s.maps.get(s.routes, r.policy)
	srcs, dsts := m.sources(f.PIDs.Srcs), m.named(f.PIDs.Dsts)
	if err := alto.CheckPairs("pids", len(srcs), len(dsts)); err != nil {
		return reply{}, err
	}
	return replyOf(alto.AppendCostMap(nil, f, m.tag, m.costs(srcs, dsts))), nil
}

func (m *networkMap) wholeCostMap() reply {
	f := alto.CostMapFilter{CostType: costTypes[numericalName]}
	whole := replyOf(alto.AppendCostMap(nil, f, m.tag, m.costs(m.sources(nil), m.groups)))
	whole.etag = fmt.Sprintf("%s-%d-%d", m.tag.Tag, m.top, m.coverage) // Given these, the names of the PIDs decide every cost.
	return whole
}

// sources is like named, but keeps only the local groups, because we know only their costs.
func (m *networkMap) sources(pids []alto.PID) []*pidGroup {
	return slices.DeleteFunc(m.named(pids), func(g *pidGroup) bool { return !g.local })
}

func (m *networkMap) costs(srcs, dsts []*pidGroup) (t alto.CostTable[alto.PID]) {
	if m.coverage != routes.Complete {
		// Some routes are missing, so the addresses without a route have no known cost.
		dsts = slices.DeleteFunc(slices.Clone(dsts), func(g *pidGroup) bool { return g == m.unrouted })
	}
	for _, dst := range dsts {
		t.Dsts = append(t.Dsts, dst.PID)
	}
	for _, src := range srcs {
		t.Srcs = append(t.Srcs, src.PID)
		for _, dst := range dsts {
			t.Costs = append(t.Costs, dst.cost(src.site, m.top))
		}
	}
	return t
}
