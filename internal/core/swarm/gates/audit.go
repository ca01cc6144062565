package gates

import "fmt"

// Audit recounts the links of every site, and returns an error if a running count differs. Tests
// call it after each step.
func (g *Gates) Audit() error {
	links := map[*Site]int{}
	for _, p := range g.peers {
		links[p.site]++
	}
	if home := g.Home(); links[home] != home.links {
		return fmt.Errorf("our site has %d links, not %d", links[home], home.links)
	}
	for at, site := range g.sites.far {
		if links[site] != site.links {
			return fmt.Errorf("site %s has %d links, not %d", at, links[site], site.links)
		}
	}
	return nil
}
