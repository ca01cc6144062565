package dashboard

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
)

func typesOfThePage(t *testing.T) string {
	t.Helper()
	source, err := files.ReadFile("static/types.js")
	if err != nil {
		t.Fatal(err)
	}
	return string(source)
}

// tsc checks the page against types.js, and this test checks types.js against the API.
func TestThePageReadsOnlyFieldsThatTheAPIHas(t *testing.T) {
	source, property := typesOfThePage(t), regexp.MustCompile(`@property {.*} \[?(\w+)`)
	for _, value := range []any{
		model.Torrent{},
		model.Detail{},
		model.Peer{},
		model.Tracker{},
		model.Removed{},
		model.File{},
		model.Settings{},
		model.TierCost{},
		model.Summary{},
		model.Cache{},
		agent.Match{},
		model.Pull{},
		model.PullSummary{},
		model.SourceCost{},
		model.Store{},
		model.FleetSummary{},
		model.MemberSite{},
	} {
		kind := reflect.TypeOf(value)
		var sent []string
		for _, field := range reflect.VisibleFields(kind) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			sent = append(sent, name)
		}
		_, rest, found := strings.Cut(source, "@typedef {object} "+kind.Name()+"\n")
		if !found {
			t.Errorf("types.js lacks %s", kind.Name())
		}
		typedef, _, _ := strings.Cut(rest, "*/")
		for _, match := range property.FindAllStringSubmatch(typedef, -1) {
			if !slices.Contains(sent, match[1]) {
				t.Errorf("the API's %s has no %s", kind.Name(), match[1])
			}
		}
	}
}

func TestThePageKnowsEveryTierAndState(t *testing.T) {
	var tiers, states []string
	for tier := range place.Tiers {
		tiers = append(tiers, place.Tier(tier).String())
	}
	for _, state := range model.States {
		states = append(states, string(state))
	}
	for _, names := range [][]string{tiers, states} {
		if union := `{"` + strings.Join(names, `" | "`) + `"}`; !strings.Contains(typesOfThePage(t), union) {
			t.Errorf("types.js lacks %s", union)
		}
	}
}
