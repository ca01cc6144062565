package alto

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// RoutingCost is the metric that every server offers. A lower cost is preferred.
const RoutingCost = "routingcost"

// These are the cost modes.
const (
	Numerical = "numerical"
	Ordinal   = "ordinal" // The costs are ranks, which can be compared only within one response.
)

// A CostType says what a cost measures, and how.
type CostType struct {
	Mode   string `json:"cost-mode"`
	Metric string `json:"cost-metric"`
}

// A Constraint is a condition on the costs in a response, written like "le 100".
type Constraint struct {
	Operator string // Operator is gt, lt, ge, le or eq.
	Value    float64
}

// ParseConstraint reads an operator and a number.
func ParseConstraint(s string) (Constraint, error) {
	if words := strings.Fields(s); len(words) == 2 {
		value, err := strconv.ParseFloat(words[1], 64)
		switch words[0] {
		case "gt", "lt", "ge", "le", "eq":
			if err == nil && !math.IsNaN(value) && !math.IsInf(value, 0) {
				return Constraint{words[0], value}, nil
			}
		}
	}
	return Constraint{}, fmt.Errorf("%.80q is not a constraint; write gt, lt, ge, le or eq, a space and a number", s)
}

// Allows reports whether cost meets c.
func (c Constraint) Allows(cost float64) bool {
	switch c.Operator {
	case "gt":
		return cost > c.Value
	case "lt":
		return cost < c.Value
	case "ge":
		return cost >= c.Value
	case "le":
		return cost <= c.Value
	}
	return cost == c.Value
}

// MarshalText implements encoding.TextMarshaler.
func (c Constraint) MarshalText() ([]byte, error) {
	return strconv.AppendFloat([]byte(c.Operator+" "), c.Value, 'f', -1, 64), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Constraint) UnmarshalText(text []byte) (err error) {
	*c, err = ParseConstraint(string(text))
	return err
}
