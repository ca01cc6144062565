// Package ally holds the rules that name a network's allies: the networks that it prefers to all others.
// Allies may differ by content. They are the confederations of section III-A-2 of Ciminiera and others,
// "Design and implementation of locality-aware P2P system".
package ally

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"hither/internal/base/bytesize"
	"hither/internal/core/place"
)

// MaxRules bounds a list of rules, which may come from a stranger.
const MaxRules = 256

// A Rule makes one network an ally, for some or all content.
type Rule struct {
	Network  string
	For      string // It names the network that has this ally. If it is empty, the rule holds for whoever reads it.
	Priority place.Priority
	Kind     Kind  // If it is empty, the rule applies to every kind.
	Over     int64 // If it is not 0, the rule applies only to larger content.
	UpTo     int64 // If it is not 0, the rule applies only to content up to this size.
}

const example = "as64501 priority=2 type=video up-to=100MB"

// Parse reads a network and then any of priority=N, type=KIND, over=SIZE, up-to=SIZE
// and for=NETWORK.
func Parse(s string) (Rule, error) {
	r, err := parse(strings.Fields(s))
	if err != nil {
		return Rule{}, fmt.Errorf("ally %.80q: %w", s, err)
	}
	return r, nil
}

func parse(words []string) (Rule, error) {
	r, named := Rule{Priority: place.FirstPriority}, 0
	for named < len(words) && !strings.Contains(words[named], "=") {
		named++
	}
	var ok bool
	r.Network, ok = parseNetwork(words[:named]...)
	if !ok {
		return r, errors.New("it must start with one network; write it like " + example)
	}
	seen := map[string]bool{}
	for _, word := range words[named:] {
		key, value, _ := strings.Cut(word, "=")
		key = strings.ToLower(key)
		if seen[key] {
			return r, fmt.Errorf("%s is given twice; write a rule for each", key)
		}
		seen[key] = true
		if err := r.set(key, value); err != nil {
			return r, err
		}
	}
	if r.UpTo != 0 && r.Over >= r.UpTo {
		return r, errors.New("no size is both over and up to these")
	}
	return r, nil
}

// parseNetwork reads a name, or an AS number with or without "as". It refuses several networks at once.
func parseNetwork(words ...string) (string, bool) {
	name := strings.Join(words, " ")
	at, err := place.Parse(name)
	if number, _, _ := strings.Cut(at.Network, " "); number != "" && strings.Trim(number, "0123456789") == "" {
		at, err = place.Parse("as" + at.String())
	}
	first, _, _ := strings.Cut(at.Network, " ")
	several := strings.Contains(name, ",") || len(words) > 1 && place.Place{Network: first}.ASN() != 0
	return at.Network, err == nil && at.Area == "" && !several
}

func (r *Rule) set(key, value string) (err error) {
	switch key {
	case "priority":
		n, err := strconv.ParseUint(value, 10, 8)
		r.Priority = place.Priority(n)
		if err != nil || r.Priority < place.FirstPriority || r.Priority > place.LastPriority {
			return fmt.Errorf("priority must be from %d, the most preferred, to %d", place.FirstPriority, place.LastPriority)
		}
	case "for":
		var ok bool
		r.For, ok = parseNetwork(value)
		if !ok {
			err = errors.New("for must name one network, such as as64500")
		}
	case "type":
		r.Kind, err = ParseKind(value)
	case "over":
		r.Over, err = bytesize.Parse(value)
	case "up-to":
		r.UpTo, err = bytesize.Parse(value)
		if err == nil && r.UpTo == 0 {
			err = errors.New("up-to must be more than 0")
		}
	default:
		err = fmt.Errorf("%.20q is not priority, type, over, up-to or for; write it like %s", key, example)
	}
	return err
}

// String returns the form that Parse reads.
func (r Rule) String() string {
	s := fmt.Sprintf("%s priority=%d", r.Network, r.Priority)
	if r.Kind != "" {
		s += " type=" + string(r.Kind)
	}
	if r.Over != 0 {
		s += " over=" + bytesize.Format(r.Over)
	}
	if r.UpTo != 0 {
		s += " up-to=" + bytesize.Format(r.UpTo)
	}
	if r.For != "" {
		s += " for=" + r.For
	}
	return s
}

func (r Rule) applies(c Content) bool {
	sized := r.Over == 0 && r.UpTo == 0 || c.Size > r.Over && (r.UpTo == 0 || c.Size <= r.UpTo)
	return sized && (r.Kind == "" || r.Kind == c.Kind)
}

// Rules lists the allies of one or more networks.
type Rules []Rule

// ParseAll reads a list of rules.
func ParseAll(list []string) (Rules, error) {
	if len(list) > MaxRules {
		return nil, fmt.Errorf("there are %d ally rules; the limit is %d", len(list), MaxRules)
	}
	var rules Rules
	for _, s := range list {
		r, err := Parse(s)
		if err != nil {
			return nil, err
		}
		rules = append(rules, r)
	}
	return rules, nil
}

// Strings returns the form that ParseAll reads.
func (rules Rules) Strings() []string {
	list := make([]string, len(rules))
	for i, r := range rules {
		list[i] = r.String()
	}
	return list
}

// Priority returns the best priority that network has as an ally of own for c, or 0
// if it is none. Rules with a type or a size do not apply to content that is not known.
func (rules Rules) Priority(own, network string, c Content) place.Priority {
	var best place.Priority
	for _, r := range rules {
		if r.Network == network && (r.For == "" || r.For == own) && r.applies(c) && (best == 0 || r.Priority < best) {
			best = r.Priority
		}
	}
	return best
}

// Networks returns the allies of own for c, the most preferred first.
func (rules Rules) Networks(own string, c Content) (networks []string) {
	for _, r := range rules {
		if rules.Priority(own, r.Network, c) != 0 && !slices.Contains(networks, r.Network) {
			networks = append(networks, r.Network)
		}
	}
	slices.SortStableFunc(networks, func(a, b string) int { return cmp.Compare(rules.Priority(own, a, c), rules.Priority(own, b, c)) })
	return networks
}
