package alto

import (
	"encoding/json"
	"slices"
	"strconv"
)

// A Location is an Endpoint or a PID. Its text needs no escapes in JSON.
type Location interface {
	AppendTo(b []byte) []byte
}

// A CostTable holds the costs that a server is about to send. It is written many times faster than
// encoding/json writes maps.
type CostTable[L Location] struct {
	Srcs, Dsts []L
	Costs      []float64 // Costs has one row for each source. The costs are finite and numerical.
}

// AppendEndpointCosts appends the EndpointCostResponse that answers r with t.
func AppendEndpointCosts(b []byte, r EndpointCostRequest, t CostTable[Endpoint]) []byte {
	return t.appendResponse(b, Meta{CostType: r.CostType}, "endpoint-cost-map", r.Constraints)
}

// AppendCostMap appends the CostMap that answers f with t, whose PIDs are those
// of the network map that has the given tag.
func AppendCostMap(b []byte, f CostMapFilter, networkMap VTag, t CostTable[PID]) []byte {
	return t.appendResponse(b, Meta{CostType: f.CostType, DependentVTags: []VTag{networkMap}}, "cost-map", f.Constraints)
}

func (t CostTable[L]) appendResponse(b []byte, meta Meta, name string, constraints []Constraint) []byte {
	costs := t.Costs
	if meta.CostType.Mode == Ordinal {
		costs = ranks(costs)
	}
	b = appendHead(b, meta, name)
	for i, src := range t.Srcs {
		b = append(src.AppendTo(append(b, '"')), `":{`...)
		for j, dst := range t.Dsts {
			cost := costs[i*len(t.Dsts)+j]
			if !slices.ContainsFunc(constraints, func(c Constraint) bool { return !c.Allows(cost) }) {
				b = append(dst.AppendTo(append(b, '"')), '"', ':')
				b = append(appendNumber(b, cost), ',')
			}
		}
		b = append(closeObject(b), ',')
	}
	return append(closeObject(b), "}\n"...)
}

// ranks replaces each cost by its rank, counting from 1 for the lowest. Equal costs have equal ranks.
func ranks(costs []float64) []float64 {
	rank := map[float64]float64{}
	var levels []float64
	for _, cost := range costs {
		if _, seen := rank[cost]; !seen {
			rank[cost], levels = 0, append(levels, cost)
		}
	}
	slices.Sort(levels)
	for i, cost := range levels {
		rank[cost] = float64(i + 1)
	}
	ranked := make([]float64, len(costs))
	for i, cost := range costs {
		ranked[i] = rank[cost]
	}
	return ranked
}

// appendHead appends the start of a response: its meta, and the opening of the object of the given
// name that holds its data.
func appendHead(b []byte, meta Meta, name string) []byte {
	encoded, _ := json.Marshal(meta) // It cannot fail, because meta holds only strings.
	return append(append(append(b, `{"meta":`...), encoded...), `,"`+name+`":{`...)
}

// closeObject ends an object whose every member is followed by a comma.
func closeObject(b []byte) []byte {
	if b[len(b)-1] == ',' {
		b = b[:len(b)-1]
	}
	return append(b, '}')
}

func appendNumber(b []byte, x float64) []byte {
	if n := int64(x); float64(n) == x {
		return strconv.AppendInt(b, n, 10)
	}
	return strconv.AppendFloat(b, x, 'f', -1, 64)
}
