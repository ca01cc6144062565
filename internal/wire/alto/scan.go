package alto

import (
	"strings"
)

// A scanner reads an endpoint cost request in the plain JSON that programs write. It reports no errors. At an
// escape, a null, an unknown field or any mistake it gives up, and leaves the request to the full parser.
//
// Such requests are nearly all of a server's work. With encoding/json alone, one for 1000 addresses took about
// twice the CPU time from socket to socket, so a server could answer half as many hosts.
type scanner struct{ rest string }

func scanEndpointCostRequest(text string) (r EndpointCostRequest, ok bool) {
	s := &scanner{text}
	// The scanner gives up on a repeated object, which must replace the first and not merge with it.
	var seen [2]bool
	once := func(i int) (first bool) { first, seen[i] = !seen[i], true; return first }
	ok = s.object(func(name string) bool {
		switch name {
		case "cost-type":
			return once(0) && s.costType(&r.CostType)
		case "constraints":
			return scanList(s, &r.Constraints, MaxConstraints, plainConstraint)
		case "endpoints":
			return once(1) && s.endpoints(&r.Endpoints)
		}
		return false
	})
	s.skipSpace()
	return r, ok && s.rest == "" && seen[0] && seen[1]
}

func (s *scanner) costType(t *CostType) bool {
	return s.object(func(name string) (ok bool) {
		switch name {
		case "cost-mode":
			t.Mode, ok = s.quoted()
			return ok && (t.Mode == Numerical || t.Mode == Ordinal)
		case "cost-metric":
			t.Metric, ok = s.quoted()
			return ok && t.Metric == RoutingCost
		}
		return false
	}) && t.Mode != "" && t.Metric != ""
}

func (s *scanner) endpoints(f *EndpointFilter) bool {
	return s.object(func(name string) bool {
		return name == "srcs" && scanList(s, &f.Srcs, MaxEndpoints, ParseEndpoint) ||
			name == "dsts" && scanList(s, &f.Dsts, MaxEndpoints, ParseEndpoint)
	})
}

// plainConstraint refuses a raw tab or line break, which JSON does not allow in a string.
func plainConstraint(s string) (Constraint, error) {
	if strings.ContainsAny(s, "\t\n\v\f\r") {
		s = ""
	}
	return ParseConstraint(s)
}

func (s *scanner) skipSpace() {
	for s.rest != "" && (s.rest[0] == ' ' || s.rest[0] == '\n' || s.rest[0] == '\t' || s.rest[0] == '\r') {
		s.rest = s.rest[1:]
	}
}

// take consumes c if it comes next.
func (s *scanner) take(c byte) bool {
	s.skipSpace()
	if s.rest == "" || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// quoted reads a string up to the next quote, without looking for escapes. So the caller must accept no text that
// has a backslash or a control character.
func (s *scanner) quoted() (text string, ok bool) {
	if !s.take('"') {
		return "", false
	}
	end := strings.IndexByte(s.rest, '"')
	if end < 0 {
		return "", false
	}
	text, s.rest = s.rest[:end], s.rest[end+1:]
	return text, true
}

// sequence reads items between brackets, with commas between them.
func (s *scanner) sequence(opening, closing byte, item func() bool) bool {
	if !s.take(opening) {
		return false
	}
	if s.take(closing) {
		return true
	}
	for item() {
		if !s.take(',') {
			return s.take(closing)
		}
	}
	return false
}

func (s *scanner) object(value func(name string) bool) bool {
	return s.sequence('{', '}', func() bool {
		name, ok := s.quoted()
		return ok && s.take(':') && value(name)
	})
}

func scanList[T any](s *scanner, list *[]T, limit int, parse func(string) (T, error)) bool {
	items, _, _ := strings.Cut(s.rest, "]")
	*list = make([]T, 0, min(strings.Count(items, ",")+1, limit))
	return s.sequence('[', ']', func() bool {
		text, ok := s.quoted()
		value, err := parse(text)
		*list = append(*list, value)
		return ok && err == nil && len(*list) <= limit
	})
}
