package daemon

import (
	"encoding/json"
	"maps"
	"testing"

	"hither/internal/core/place"
	"hither/internal/core/tariff"
	"hither/internal/daemon/model"
)

func settingsFrom(t *testing.T, text string) (s model.Settings) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestCostsAndTheEstimatedSaving(t *testing.T) {
	zone := place.Place{Network: "aws", Area: "eu-west-1", PoP: "a"}
	alone, amongMates := tariff.Bytes{place.Network: 25e9}, tariff.Bytes{place.PoP: 20e9, place.Area: 4e9, place.Network: 1e9}
	type figures struct {
		border, currency string
		cost, saved      float64
	}
	for name, c := range map[string]struct {
		stored  string // The first release stored this. It had one price and no currency.
		changes []string
		fetched tariff.Bytes
		want    figures
	}{
		"no settings":           {`{}`, nil, alone, figures{"pop", "USD", 0, 0}},
		"alone in its zone":     {`{}`, []string{`{"price":2}`}, alone, figures{"pop", "USD", 50, 0}},
		"among mates":           {`{}`, []string{`{"price":2}`}, amongMates, figures{"pop", "USD", 10, 40}},
		"a price for each":      {`{}`, []string{`{"price":9,"prices":{"area":1}}`, `{"prices":{"network":2},"currency":"EUR"}`}, amongMates, figures{"pop", "EUR", 6, 20}},
		"alone, with those":     {`{}`, []string{`{"price":9,"prices":{"area":1,"network":2}}`}, alone, figures{"pop", "USD", 50, 0}},
		"a chosen border":       {`{}`, []string{`{"border":"area"}`, `{"price":2}`}, amongMates, figures{"area", "USD", 2, 48}},
		"a stored border":       {`{"price":2,"border":"area"}`, nil, amongMates, figures{"area", "XXX", 2, 48}},
		"a stored price":        {`{"price":2}`, nil, alone, figures{"network", "XXX", 0, 0}},
		"that price is changed": {`{"price":2}`, []string{`{"price":3,"currency":"EUR"}`}, amongMates, figures{"network", "EUR", 0, 60}},
	} {
		stored := settingsFrom(t, c.stored)
		for _, change := range c.changes {
			stored = settingsToStore(stored, settingsFrom(t, change))
		}
		got := costsOf(c.fetched, tariff.Bytes{}, zone, withImplied(overlay(defaultSettings(), stored), stored), stored.Border != nil)
		if shown := (figures{got.Border, got.Currency, got.Cost, got.Saved}); shown != c.want {
			t.Errorf("%s: got %+v, want %+v", name, shown, c.want)
		}
	}
}

func TestAChangeOfPricesSetsOnlyThoseThatItHas(t *testing.T) {
	before := model.Settings{Prices: model.Prices{"area": 1, "network": 2}}
	after := overlay(before, model.Settings{Prices: model.Prices{"area": model.NoPrice, "world": 0}})
	if want := (model.Prices{"network": 2, "world": 0}); !maps.Equal(after.Prices, want) || len(before.Prices) != 2 || before.Prices["area"] != 1 {
		t.Errorf("the prices went from %v to %v, want %v", before.Prices, after.Prices, want)
	}
	for _, bad := range []model.Prices{{"zone": 1}, {"area": -2}, {"area": 2 * model.MaxPrice}} {
		if checkPrices(bad) == nil {
			t.Errorf("%v was accepted", bad)
		}
	}
}

func TestTheCachesFetchesSaveNothingUntilTheUserWantsThem(t *testing.T) {
	f := newFixture(t, nil)
	_, err := f.ChangeSettings(model.Settings{Price: new(1.0)})
	f.check(err)
	link := f.seedFile("a")
	f.grant(link, 1)
	f.waitForList("a seeding cache")
	if f.Summary().Saved != 0 {
		t.Errorf("it has saved %v", f.Summary().Saved)
	}
	f.add(link, model.Add{})
	f.waitForList("a seeding")
	if f.Summary().Saved != contentSize/1e9 {
		t.Errorf("it has saved %v", f.Summary().Saved)
	}
}
