package alto

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// ParseEndpointCostRequest reads and checks a request. Like the other parsers of requests, it ignores unknown
// fields and drops repeated entries of a list. Its error is always an *Error.
func ParseEndpointCostRequest(data []byte) (EndpointCostRequest, error) {
	r, plain := scanEndpointCostRequest(string(data))
	if !plain {
		var err error
		r, err = decodeEndpointCostRequest(data)
		if err != nil {
			return r, err
		}
	}
	r.Endpoints = EndpointFilter{distinctEndpoints(r.Endpoints.Srcs), distinctEndpoints(r.Endpoints.Dsts)}
	if len(r.Endpoints.Srcs)+len(r.Endpoints.Dsts) == 0 {
		return r, InvalidValue("endpoints", "", "srcs and dsts are both empty")
	}
	return r, CheckPairs("endpoints", len(r.Endpoints.Srcs), len(r.Endpoints.Dsts))
}

func decodeEndpointCostRequest(data []byte) (EndpointCostRequest, error) {
	root := decode(data)
	r := EndpointCostRequest{CostType: root.costType(), Constraints: root.constraints()}
	endpoints := root.require("endpoints").object("endpoints")
	r.Endpoints.Srcs = list(endpoints, "srcs", MaxEndpoints, ParseEndpoint)
	r.Endpoints.Dsts = list(endpoints, "dsts", MaxEndpoints, ParseEndpoint)
	return r, *root.err
}

// ParseEndpointPropertyRequest reads and checks a request for some of the
// properties that are offered.
func ParseEndpointPropertyRequest(data []byte, offered []string) (EndpointPropertyRequest, error) {
	root := decode(data).require("properties").require("endpoints")
	r := EndpointPropertyRequest{
		Properties: distinct(list(root, "properties", MaxEndpoints, oneOf(offered...))),
		Endpoints:  distinctEndpoints(list(root, "endpoints", MaxEndpoints, ParseEndpoint)),
	}
	if len(r.Properties) == 0 {
		root.fail(InvalidValue("properties", "", "the list is empty"))
	}
	if len(r.Endpoints) == 0 {
		root.fail(InvalidValue("endpoints", "", "the list is empty"))
	}
	return r, *root.err
}

// ParseNetworkMapFilter reads and checks a request.
func ParseNetworkMapFilter(data []byte) (NetworkMapFilter, error) {
	root := decode(data).require("pids")
	f := NetworkMapFilter{PIDs: root.pids("pids"), AddressTypes: distinct(list(root, "address-types", MaxEndpoints, anyName[string]))}
	return f, *root.err
}

// ParseCostMapFilter reads and checks a request.
func ParseCostMapFilter(data []byte) (CostMapFilter, error) {
	root := decode(data)
	f := CostMapFilter{CostType: root.costType(), Constraints: root.constraints()}
	pids := root.object("pids")
	f.PIDs = PIDFilter{pids.pids("srcs"), pids.pids("dsts")}
	return f, *root.err
}

// CheckPairs returns an error about field if its numbers of sources and destinations make more
// than MaxPairs pairs.
func CheckPairs(field string, srcs, dsts int) error {
	if pairs := int64(srcs) * int64(dsts); pairs > MaxPairs {
		return InvalidValue(field, "", fmt.Sprintf("these make %d pairs; the limit is %d, so ask for fewer at a time", pairs, MaxPairs))
	}
	return nil
}

// An object is one JSON object of a request. It is used in place of a struct, because encoding/json would ignore
// the case of names, and the error codes must tell a missing field from one of the wrong type.
type object struct {
	path   string // path is where the object is in the request. It is empty, or ends in a slash.
	fields map[string]json.RawMessage
	err    *error // err is the first error in the request, and all its objects share it.
}

func decode(data []byte) object {
	o := object{err: new(error)}
	// RFC 8259 lets a parser skip a byte order mark, which curl sends from a file that has one.
	err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), &o.fields)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		o.fail(&Error{ErrorMeta{Code: CodeSyntax, SyntaxError: fmt.Sprintf("byte %d: %v", syntax.Offset, err)}})
	} else if o.fields == nil {
		o.fail(&Error{ErrorMeta{Code: CodeSyntax, SyntaxError: "the request is not a JSON object"}})
	}
	return o
}

func (o object) fail(err *Error) {
	if *o.err == nil {
		*o.err = err
	}
}

func (o object) require(name string) object {
	if o.fields[name] == nil {
		o.fail(&Error{ErrorMeta{Code: CodeMissingField, Field: o.path + name}})
	}
	return o
}

// field returns the value of the named field, or zero if it is absent or null. kind describes T in the error.
func field[T any](o object, name, kind string) (value T) {
	if raw := o.fields[name]; raw != nil && json.Unmarshal(raw, &value) != nil {
		o.fail(&Error{ErrorMeta{Code: CodeInvalidFieldType, Field: o.path + name, Reason: "it must be " + kind}})
	}
	return value
}

func (o object) object(name string) object {
	return object{o.path + name + "/", field[map[string]json.RawMessage](o, name, "an object"), o.err}
}

// word returns a required string, which must be one of those allowed.
func (o object) word(name string, allowed ...string) string {
	s := field[string](o.require(name), name, "a string")
	if _, err := oneOf(allowed...)(s); err != nil {
		o.fail(InvalidValue(o.path+name, s, err.Error()))
	}
	return s
}

// list parses each string of an array.
func list[T any](o object, name string, limit int, parse func(string) (T, error)) (values []T) {
	items := field[[]json.RawMessage](o, name, "an array")
	if len(items) > limit {
		o.fail(InvalidValue(o.path+name, "", fmt.Sprintf("it has %d entries; the limit is %d, so ask for fewer at a time", len(items), limit)))
		return nil
	}
	for _, item := range items {
		var s string
		if item[0] != '"' || json.Unmarshal(item, &s) != nil {
			o.fail(InvalidValue(o.path+name, string(item), "each entry must be a string"))
			return nil
		}
		value, err := parse(s)
		if err != nil {
			o.fail(InvalidValue(o.path+name, s, err.Error()))
			return nil
		}
		values = append(values, value)
	}
	return values
}

func (o object) costType() CostType {
	t := o.require("cost-type").object("cost-type")
	return CostType{t.word("cost-mode", Numerical, Ordinal), t.word("cost-metric", RoutingCost)}
}

func (o object) constraints() []Constraint {
	return list(o, "constraints", MaxConstraints, ParseConstraint)
}

func (o object) pids(name string) []PID { return distinct(list(o, name, MaxEndpoints, anyName[PID])) }

// anyName accepts every string, because a server ignores the names that it does not know.
func anyName[T ~string](s string) (T, error) { return T(s), nil }

func oneOf(allowed ...string) func(string) (string, error) {
	return func(s string) (string, error) {
		if !slices.Contains(allowed, s) {
			return "", fmt.Errorf("it must be one of %q", allowed)
		}
		return s, nil
	}
}

func distinct[T ~string](names []T) []T {
	slices.Sort(names)
	return slices.Compact(names)
}

// distinctEndpoints drops repeats in place, and keeps the order of the rest.
func distinctEndpoints(list []Endpoint) []Endpoint {
	seen, kept := make(map[Endpoint]bool, len(list)), list[:0]
	for _, e := range list {
		if !seen[e] {
			seen[e], kept = true, append(kept, e)
		}
	}
	return kept
}
