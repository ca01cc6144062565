package tracker

import (
	"bytes"
	"strings"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/wire/announce"
)

// maxHints bounds the memory of a hintCache. A busy tracker sees a few different hints for each site.
const maxHints = 1024

// A hint is the site and the allies that a Hither client names in its announce, once they have been checked.
type hint struct {
	site   place.Place
	allies ally.Rules // in the client's order, with the priorities 1, 2 and so on
}

// A hintCache holds parsed hints by their text, so that a hint which many clients repeat is parsed
// and allocated once. A nil hintCache parses every time.
type hintCache map[string]hint

// of returns the hint in the path and query of an announce.
func (c hintCache) of(target []byte) hint {
	start := bytes.Index(target, []byte("hither_"))
	if start < 0 {
		return hint{}
	}
	if h, seen := c[string(target[start:])]; seen {
		return h
	}
	query := string(target[start:])
	h := parseHint(query)
	if c != nil {
		if len(c) == maxHints {
			clear(c)
		}
		c[query] = h
	}
	return h
}

// parseHint reads the hints in a query. It ignores any that is malformed, because the announce is good without it.
func parseHint(query string) (h hint) {
	said := announce.ParseHints(query)
	h.site, _ = place.Parse(strings.Clone(said.Site)) // The text is cloned, because the index keeps the site and must not keep the whole query.
	for _, name := range said.Allies {
		if at, err := place.Parse(name); err == nil && at.Area == "" {
			h.allies = append(h.allies, ally.Rule{Network: at.Network, Priority: place.FirstPriority + place.Priority(len(h.allies))})
		}
	}
	return h
}
