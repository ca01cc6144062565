package index

import (
	"strings"

	"hither/internal/core/place"
)

// A key says where a provider is, so that providers that share a level sort together. Its top bit marks
// a seed. Below that, a site's key has the numbers of its network, area and PoP. A geographic key has
// its continent, country and region, and then the network.
type key uint64

const (
	seedBit key = 1 << 63

	nameBits = 21
	nameMask = 1<<nameBits - 1

	// A letter or digit of a geographic code takes symbolBits.
	symbols    = " ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	symbolBits = 6
)

// A scale gives the number of bits below each level of a kind of key, from the outermost level in.
type scale [3]int

var (
	siteScale = scale{2 * nameBits, nameBits, 0}
	geoScale  = scale{nameBits + 5*symbolBits, nameBits + 3*symbolBits, nameBits}
)

// prefix returns k's levels down to level, without its role.
func (s scale) prefix(k key, level int) key { return k &^ seedBit >> s[level] << s[level] }

// depth returns how many of k's levels are known.
func (s scale) depth(k key) int {
	for level := range s {
		if level == 0 && s.prefix(k, 0) == 0 || level > 0 && s.prefix(k, level) == s.prefix(k, level-1) {
			return level
		}
	}
	return len(s)
}

func (k key) name(level int) nameID { return nameID(k >> siteScale[level] & nameMask) }

func geoKey(g place.Geo, site key) (k key) {
	_, region, _ := strings.Cut(g.Region, "-")
	add := func(code string, length int) {
		for i := range length {
			k <<= symbolBits
			if i < len(code) {
				k |= key(max(strings.IndexByte(symbols, code[i]), 0))
			}
		}
	}
	add(g.Continent, 2)
	add(g.Country, 2)
	add(region, 3)
	return site&seedBit | k<<nameBits | key(site.name(0))
}

func (k key) geo() place.Geo {
	code := func(level, length int) string {
		var letters []byte
		for i := length - 1; i >= 0; i-- {
			letters = append(letters, symbols[k>>(geoScale[level]+i*symbolBits)&(1<<symbolBits-1)])
		}
		return strings.TrimSpace(string(letters))
	}
	g := place.Geo{Continent: code(0, 2), Country: code(1, 2)}
	if region := code(2, 3); region != "" {
		g.Region = g.Country + "-" + region
	}
	return g
}

// A nameID stands for the name of one level of a place. Zero is none.
type nameID uint32

// These limit the names in use at once. A client may make up areas and PoPs, so those have a small limit
// of their own, and cannot crowd out networks.
const (
	maxNetworks = 1 << 20
	maxInner    = 1 << 16
)

// names numbers the names that providers use, for as long as any does.
type names struct {
	ids   map[string]nameID
	table []name // The index is the ID.
	free  []nameID
	limit int
}

type name struct {
	text  string
	users int
}

func newNames(limit int) *names {
	return &names{ids: map[string]nameID{}, table: make([]name, 1), limit: limit}
}

// use returns text's number and counts one more user, or returns 0 if there is no room.
func (n *names) use(text string) nameID {
	id := n.ids[text]
	if id == 0 {
		if text == "" || len(n.ids) >= n.limit {
			return 0
		}
		if last := len(n.free) - 1; last >= 0 {
			id, n.free = n.free[last], n.free[:last]
		} else {
			id, n.table = nameID(len(n.table)), append(n.table, name{})
		}
		text = strings.Clone(text) // A substring would keep a whole request in memory.
		n.ids[text], n.table[id].text = id, text
	}
	n.table[id].users++
	return id
}

func (n *names) release(id nameID) {
	if id == 0 {
		return
	}
	n.table[id].users--
	if n.table[id].users == 0 {
		delete(n.ids, n.table[id].text)
		n.table[id], n.free = name{}, append(n.free, id)
	}
}

// A placeKeys turns places into keys, and back.
type placeKeys [place.Levels]*names

func newPlaceKeys() placeKeys {
	inner := newNames(maxInner)
	return placeKeys{newNames(maxNetworks), inner, inner}
}

// use returns p's key, which holds until it is released.
func (g placeKeys) use(p place.Place) (k key) {
	for level, text := range p.Path() {
		id := g[level].use(text)
		if id == 0 {
			break
		}
		k |= key(id) << siteScale[level]
	}
	return k
}

// hold counts one more user of a key that is already in use.
func (g placeKeys) hold(k key) {
	for level, n := range g {
		n.table[k.name(level)].users++
	}
}

func (g placeKeys) release(k key) {
	for level, n := range g {
		n.release(k.name(level))
	}
}

func (g placeKeys) place(k key) place.Place {
	text := func(level int) string { return g[level].table[k.name(level)].text }
	return place.Place{Network: text(0), Area: text(1), PoP: text(2)}
}
