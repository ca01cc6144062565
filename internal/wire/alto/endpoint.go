package alto

import (
	"fmt"
	"net/netip"
)

// These are the address types.
const (
	IPv4 = "ipv4"
	IPv6 = "ipv6"
)

// An Endpoint is a typed address, written like ipv4:192.0.2.1. It can be the key
// of a JSON object.
type Endpoint netip.Addr

// EndpointOf returns the endpoint of addr. An IPv4-mapped address becomes IPv4.
func EndpointOf(addr netip.Addr) Endpoint { return Endpoint(addr.Unmap().WithZone("")) }

// ParseEndpoint reads a typed address. It keeps an IPv4-mapped address as it is, so that a response can spell it
// as the request did.
func ParseEndpoint(s string) (Endpoint, error) {
	if n := len(IPv4 + ":"); len(s) > n {
		addr, err := netip.ParseAddr(s[n:])
		if e := Endpoint(addr); err == nil && addr.Zone() == "" && s[:n] == e.label() {
			return e, nil
		}
	}
	return Endpoint{}, fmt.Errorf("%.80q is not a typed address; write it like ipv4:192.0.2.1 or ipv6:2001:db8::1", s)
}

// Addr returns the address. An IPv4-mapped one becomes IPv4.
func (e Endpoint) Addr() netip.Addr { return netip.Addr(e).Unmap() }

func (e Endpoint) label() string {
	if netip.Addr(e).Is4() {
		return IPv4 + ":"
	}
	return IPv6 + ":"
}

// AppendTo appends the form that ParseEndpoint reads.
func (e Endpoint) AppendTo(b []byte) []byte { return netip.Addr(e).AppendTo(append(b, e.label()...)) }

func (e Endpoint) String() string { return string(e.AppendTo(nil)) }

// MarshalText implements encoding.TextMarshaler.
func (e Endpoint) MarshalText() ([]byte, error) { return e.AppendTo(nil), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Endpoint) UnmarshalText(text []byte) (err error) {
	*e, err = ParseEndpoint(string(text))
	return err
}

// An EndpointCostRequest asks for the cost from each source to each destination.
type EndpointCostRequest struct {
	CostType    CostType       `json:"cost-type"`
	Constraints []Constraint   `json:"constraints,omitempty"`
	Endpoints   EndpointFilter `json:"endpoints"`
}

// An EndpointFilter lists sources and destinations. An empty list stands for the asker's own address. At most one
// of them may be empty.
type EndpointFilter struct {
	Srcs []Endpoint `json:"srcs,omitempty"`
	Dsts []Endpoint `json:"dsts,omitempty"`
}

// An EndpointCostResponse holds costs by source and then by destination. A pair
// that has no cost is left out.
type EndpointCostResponse struct {
	Meta  Meta                              `json:"meta"`
	Costs map[Endpoint]map[Endpoint]float64 `json:"endpoint-cost-map"`
}

// An EndpointPropertyRequest asks for each property of each endpoint.
type EndpointPropertyRequest struct {
	Properties []string   `json:"properties"`
	Endpoints  []Endpoint `json:"endpoints"`
}

// An EndpointPropertyResponse holds properties by endpoint and then by name. A
// property that an endpoint lacks is left out.
type EndpointPropertyResponse struct {
	Meta       Meta                           `json:"meta"`
	Properties map[Endpoint]map[string]string `json:"endpoint-properties"`
}
