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

// restPerBuild is how many times as long as its building took a map stays in
// service while routes change. A small one is thus always current, and a full
// table, which never stops changing, takes a few percent of one core.
const restPerBuild = 30

// A mapCache builds the network map when someone asks for it.
type mapCache struct {
	building sync.Mutex
	latest   atomic.Pointer[builtMap]
}

type builtMap struct {
	*networkMap
	policy    *Policy
	version   uint64
	restUntil time.Time
}

// get returns the map. One caller builds a new one when that is due, and the others
// get the old one meanwhile, unless it is of another policy or coverage.
func (c *mapCache) get(table *routes.Service, policy *Policy) *networkMap {
	coverage := table.Coverage()
	usable := func(m *builtMap) bool { return m != nil && m.policy == policy && m.coverage == coverage }
	current := func(m *builtMap) bool {
		return usable(m) && (m.version == table.Version() || time.Now().Before(m.restUntil))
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
	c.latest.Store(&builtMap{m, policy, version, time.Now().Add(restPerBuild * time.Since(began))})
	return m
}

func (s *Server) fullNetworkMap(r *request) (reply, error) {
	m := s.maps.get(s.routes, r.policy)
	return reply{alto.NetworkMapParts(m.tag, groupsOf(m.zones), nil), m.tag.Tag}, nil
}

func (s *Server) filteredNetworkMap(r *request) (reply, error) {
	f, err := alto.ParseNetworkMapFilter(r.body)
	if err != nil {
		return reply{}, err
	}
	m := s.maps.get(s.routes, r.policy)
	return reply{parts: alto.NetworkMapParts(m.tag, groupsOf(m.named(f.PIDs)), f.AddressTypes)}, nil
}

func (s *Server) fullCostMap(r *request) (reply, error) {
	return s.maps.get(s.routes, r.policy).costMap(), nil
}

func (s *Server) filteredCostMap(r *request) (reply, error) {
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
	whole := replyOf(alto.AppendCostMap(nil, f, m.tag, m.costs(m.sources(nil), m.zones)))
	whole.etag = fmt.Sprintf("%s-%d-%d", m.tag.Tag, m.top, m.coverage) // the names of PIDs fix all else
	return whole
}

// sources is like named, but keeps only the zones whose costs we know: our own.
func (m *networkMap) sources(pids []alto.PID) []*zone {
	return slices.DeleteFunc(m.named(pids), func(z *zone) bool { return !z.local })
}

func (m *networkMap) costs(srcs, dsts []*zone) (t alto.CostTable[alto.PID]) {
	if m.coverage != routes.Complete {
		// What has no route here has no known cost, since routes are missing.
		dsts = slices.DeleteFunc(slices.Clone(dsts), func(z *zone) bool { return z == m.unrouted })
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
