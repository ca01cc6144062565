package overlay

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/sim/weighted"
)

// A Band is a range of popularity.
type Band int

// These are the bands.
const (
	Popular Band = iota // At least popularShare of the peers hold the content.
	Middling
	Rare // At most rareHolders peers hold it.

	Bands = int(Rare) + 1
)

func (b Band) String() string { return [...]string{"popular", "middling", "rare"}[b] }

const (
	// A peer holds the nth content with a chance of topShare/n, which is Zipf's law.
	topShare                  = 0.75
	popularShare, rareHolders = 0.1, 4
	genres                    = 20
)

var kinds = []ally.Kind{"video", "audio", "software", "document"}

// A catalogue lists the contents, the most popular first, and the holders of each.
type catalogue struct {
	shares  []float64 // It holds the share of the peers that has each content.
	holders [][]netip.AddrPort
	first   [Bands]int                   // It holds the first content of each band.
	demand  [Bands]weighted.Distribution // It gives the popularity of the contents within each band.
}

func newCatalogue(contents, peers int) *catalogue {
	c := &catalogue{holders: make([][]netip.AddrPort, contents)}
	for i := range contents {
		share := topShare / float64(i+1)
		c.shares = append(c.shares, share)
		if share >= popularShare {
			c.first[Middling] = i + 1
		}
		if share*float64(peers) > rareHolders {
			c.first[Rare] = i + 1
		}
	}
	ends := append(c.first[1:], contents)
	for band := range c.demand {
		c.demand[band] = weighted.New(c.shares[c.first[band]:ends[band]])
	}
	return c
}

// draw returns a content of a band, by its popularity.
func (c *catalogue) draw(rng *rand.Rand, band Band) int {
	return c.first[band] + c.demand[band].Draw(rng)
}

func (c *catalogue) item(content int) cluster.Item {
	item := cluster.Item{Name: fmt.Sprint("title", content), Kind: kinds[content%len(kinds)], Tags: []string{fmt.Sprint("tag", content%genres)}}
	binary.BigEndian.PutUint32(item.Hash[:], uint32(content))
	return item
}

func (c *catalogue) query(content int) string {
	return fmt.Sprint("tag", content%genres, " title", content)
}

// addHolder draws the library of a newcomer, and lists the newcomer as its holder.
func (c *catalogue) addHolder(rng *rand.Rand, holder netip.AddrPort) (library []int) {
	for content, share := range c.shares {
		if rng.Float64() < share {
			library, c.holders[content] = append(library, content), append(c.holders[content], holder)
		}
	}
	return library
}

// removeHolder undoes addHolder, for a peer that leaves.
func (c *catalogue) removeHolder(holder netip.AddrPort, library []int) {
	for _, content := range library {
		i := slices.Index(c.holders[content], holder)
		c.holders[content] = slices.Delete(c.holders[content], i, i+1)
	}
}

// holdersFor returns the holders of a content, or none if the asker is one of them.
func (c *catalogue) holdersFor(content int, asker netip.AddrPort) []netip.AddrPort {
	if slices.Contains(c.holders[content], asker) {
		return nil
	}
	return slices.Clone(c.holders[content])
}
