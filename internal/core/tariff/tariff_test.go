package tariff

import (
	"testing"

	"hither/internal/core/place"
)

func TestSiteTier(t *testing.T) {
	for self, want := range map[place.Place]place.Tier{
		{Network: "aws", Area: "eu-west-1", PoP: "a"}: place.PoP,
		{Network: "campus", Area: "library"}:          place.Area,
		{Network: "berlin"}:                           place.Network,
		{}:                                            place.Network,
	} {
		if got := SiteTier(self); got != want {
			t.Errorf("the site of %q is at tier %v, want %v", self, got, want)
		}
	}
}

func TestSaving(t *testing.T) {
	cloud := Prices{place.Area: 1, place.Network: 2, place.World: 9}
	for name, c := range map[string]struct {
		prices  Prices
		border  place.Tier
		fetched Bytes
		want    float64
	}{
		"all from another region":       {cloud, place.PoP, Bytes{place.Network: 25e9}, 0},
		"all from another zone":         {cloud, place.PoP, Bytes{place.Area: 25e9}, 0},
		"some from the own zone":        {cloud, place.PoP, Bytes{place.PoP: 3e9, place.World: 1e9}, 3},
		"a price inside the border":     {cloud, place.Area, Bytes{place.PoP: 3e9, place.Area: 1e9}, 7},
		"the next border is free":       {Prices{place.World: 9}, place.PoP, Bytes{place.PoP: 1e9, place.Area: 1e9}, 9},
		"one price beyond the border":   {Flat(place.Network, 2), place.Network, Bytes{place.PoP: 1e9, place.Network: 1e9, place.Ally: 1e9}, 4},
		"inside is dearer than outside": {Prices{place.PoP: 5, place.Area: 1}, place.PoP, Bytes{place.PoP: 1e9}, 0},
		"no prices":                     {Prices{}, place.PoP, Bytes{place.PoP: 1e9}, 0},
	} {
		if got := c.prices.Saving(c.fetched, c.border); got != c.want {
			t.Errorf("%s: the saving is %v, want %v", name, got, c.want)
		}
	}
}
