package sim

import (
	"reflect"
	"slices"
	"testing"

	"hither/internal/sim/overlay"
)

func TestProximityKeepsSearchesNear(t *testing.T) {
	t.Parallel()
	s := named(Kademlia(overlay.Model(), true), "k8")
	s[0].Variants = slices.DeleteFunc(s[0].Variants, func(v Variant) bool { return v.Name == "vivaldi-pns+prs" || v.Name == "cluster-pns" })
	got := simulate(t, s, Options{Seed: 1, Repeats: 1})
	order := []string{"plain", "vivaldi-pns", "cluster-pns+prs", "hither"}
	for i, variant := range order {
		if success := got.value(variant, "success"); success < 0.99 {
			t.Errorf("%s finds %v", variant, success)
		}
		if i > 0 && got.value(variant, "same_isp_share") < 1.5*got.value(order[i-1], "same_isp_share") {
			t.Errorf("%s keeps little more in the ISP than %s: %v", variant, order[i-1], got)
		}
	}
	if got.value("vivaldi-pns", "latency_ms") > 0.75*got.value("plain", "latency_ms") {
		t.Errorf("coordinates save no time: %v", got)
	}
	s[0].Variants = s[0].Variants[1:2]
	if again := simulate(t, s, Options{Seed: 1, Repeats: 1}); !reflect.DeepEqual(again, got[len(again):2*len(again)]) {
		t.Error("one seed gave two outputs")
	}
}
