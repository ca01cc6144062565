package rating

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestFigure2(t *testing.T) {
	s := Scale{MaxPref: 100, MaxAS: 100, MaxMED: 9}
	rate := func() []Rating {
		return []Rating{s.Local(), s.Route(500, 0, 0), s.Route(90, 1, 2), s.Route(90, 500, 50), s.Route(80, 2, 0), s.Route(80, 4, 9)}
	}
	if got, want := rate(), []Rating{10201, 10200, 9189, 9090, 8178, 8176}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	s.MED = true
	if got, want := rate(), []Rating{102010, 102009, 91897, 90900, 81789, 81760}; !slices.Equal(got, want) {
		t.Errorf("with MEDs got %v, want %v", got, want)
	}
}

func TestRatingsFollowTheChoiceOfPath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		small := rapid.Uint32Range(0, 5)
		s := Scale{small.Draw(t, "P"), small.Draw(t, "A"), small.Draw(t, "M"), rapid.Bool().Draw(t, "MED")}
		draw := func() *Route {
			return &Route{HasPref: true, Pref: small.Draw(t, "pref"), Hops: small.Draw(t, "hops"), MED: small.Draw(t, "med")}
		}
		a, b := draw(), draw()
		x, y := s.Route(a.Pref, a.Hops, a.MED), s.Route(b.Pref, b.Hops, b.MED)
		if x >= s.Local() {
			t.Fatalf("%+v is rated %d, and local addresses %d", a, x, s.Local())
		}
		r := Rater{policy: Policy{Scale: s}}
		if s.holds(a.Pref, a.Hops, a.MED) && s.holds(b.Pref, b.Hops, b.MED) && r.Better(a, b) && x < y {
			t.Fatalf("%+v is better than %+v, but rated %d against %d", a, b, x, y)
		}
	})
}

func TestScaleFitsJSON(t *testing.T) {
	const most = math.MaxUint32
	for s, fits := range map[Scale]bool{
		{most, 1<<21 - 1, most, false}: true,
		{most, 1 << 21, 0, false}:      false,
		{most, most, most, false}:      false,
		{most, most, most, true}:       false,
		{1023, 2047, most, true}:       true,
		{1024, 2047, most, true}:       false,
	} {
		if err := s.Check(); (err == nil) != fits {
			t.Errorf("%+v: %v", s, err)
		}
	}
}

func newTestRater(t *testing.T, local, prefs, meds string) *Rater {
	t.Helper()
	p := Defaults()
	p.MED = meds != ""
	for i, add := range []func(string) error{p.AddLocal, p.MapPref, p.MapMED} {
		for s := range strings.FieldsSeq([]string{local, prefs, meds}[i]) {
			if err := add(s); err != nil {
				t.Fatal(err)
			}
		}
	}
	r, err := NewRater(p)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestLocalYieldsOnlyToALongerRouteElsewhere(t *testing.T) {
	r := newTestRater(t, "::ffff:10.1.2.3/112", "", "")
	for _, c := range []struct {
		route *Route
		bits  int
		local bool
	}{
		{nil, 0, true},
		{&Route{Hops: 2}, 8, true},
		{&Route{Hops: 2}, 16, true},
		{&Route{Hops: 0}, 24, true},
		{&Route{Hops: 2}, 24, false},
	} {
		if v := r.Rate(netip.MustParsePrefix("10.1.0.9/32"), c.route, c.bits); v.Local != c.local || v.Routed == c.local || (v.Rating == 1_000_000) != c.local {
			t.Errorf("%+v at /%d: got %+v", c.route, c.bits, v)
		}
	}
}

func TestMappings(t *testing.T) {
	r := newTestRater(t, "", "10.0.0.0/8=1 10.1.0.0/16=2 64500:10=3 64500:1:10=4 AS64501=5 200-299=6 250=7 0-100=8", "")
	tag, large := string(NewCommunity(64500, 10)), string(NewLargeCommunity(64500, 1, 10))
	for _, c := range []struct {
		addr  string
		route Route
		want  uint32
	}{
		{"10.0.0.1", Route{Communities: tag, OrdinaryBytes: 4}, 1},
		{"10.1.0.1", Route{Communities: tag, OrdinaryBytes: 4}, 2},
		{"11.0.0.1", Route{Communities: "abcd" + tag + large, OrdinaryBytes: 8, Neighbour: 64501}, 3},
		{"11.0.0.1", Route{Communities: "ab" + tag + "cd" + large, OrdinaryBytes: 8, Neighbour: 64501}, 4},
		{"11.0.0.1", Route{Neighbour: 64501, HasPref: true, Pref: 250}, 5},
		{"11.0.0.1", Route{HasPref: true, Pref: 250}, 6},
		{"11.0.0.1", Route{HasPref: true, Pref: 0}, 8},
		{"11.0.0.1", Route{HasPref: true, Pref: 300}, 300},
		{"11.0.0.1", Route{}, 100},
	} {
		if v := r.Rate(netip.MustParsePrefix(c.addr+"/32"), &c.route, 0); v.Pref != c.want || v.Rating != Rating(c.want)*100+99 {
			t.Errorf("%s by %+v: got %+v, want preference %d", c.addr, c.route, v, c.want)
		}
	}
	if v := r.Rate(netip.MustParsePrefix("10.0.0.1/32"), nil, 0); v != (Verdict{}) {
		t.Errorf("a mapping made a route: %+v", v)
	}
}

func TestMappedMEDs(t *testing.T) {
	r := newTestRater(t, "", "", "as1=5 as2:100-1100=10-20")
	for route, want := range map[Route]Rating{
		{Neighbour: 1, MED: 77}:   5,
		{Neighbour: 2, MED: 0}:    10,
		{Neighbour: 2, MED: 650}:  15,
		{Neighbour: 2, MED: 9999}: 20,
		{Neighbour: 3, MED: 77}:   77,
	} {
		if got := 10099_999_999 - r.Rate(netip.MustParsePrefix("10.0.0.1/32"), &route, 0).Rating; got != want {
			t.Errorf("%+v counts as MED %d, want %d", route, got, want)
		}
	}
}

func TestMappingsChooseOnlyWhereTheRouterHasNot(t *testing.T) {
	r := newTestRater(t, "", "as1=500", "")
	if !r.Better(&Route{Neighbour: 1, Hops: 5}, &Route{Neighbour: 2, Hops: 1}) {
		t.Error("the mapping does not stand in for a missing preference")
	}
	if r.Better(&Route{Neighbour: 1, HasPref: true, Pref: 90}, &Route{Neighbour: 2, HasPref: true, Pref: 100}) {
		t.Error("the mapping overrules the router")
	}
}

func TestBadMappings(t *testing.T) {
	var p Policy
	for _, s := range []string{"as1=1", "1:1=1", "1-5=1", "10.0.0.0/8=1", "as1=1"} {
		if err := p.MapPref(s); err != nil {
			t.Fatal(err)
		}
	}
	for _, s := range []string{"", "as1", "=5", "as0=5", "as2=-1", "9-1=5", "70000:1=5", "10.0.0/8=5", "as1=2", "1:1=2", "1-5=2", "10.1.0.0/8=2"} {
		if p.MapPref(s) == nil {
			t.Errorf("--map-pref %q is accepted", s)
		}
	}
	for _, s := range []string{"", "as1", "as1=1-5", "as1:5=1-5", "as1:9-1=5", "x=1"} {
		if p.MapMED(s) == nil {
			t.Errorf("--map-med %q is accepted", s)
		}
	}
}

func FuzzMappings(f *testing.F) {
	for _, s := range []string{"as1=5", "::ffff:1.2.3.4/90=1", "1:2:3=4", "as2:0-4294967295=0-4294967295"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		p := Defaults()
		p.MED = true
		_, _, _ = p.AddLocal(s), p.MapPref(s), p.MapMED(s)
		r, err := NewRater(p)
		if err != nil {
			t.Fatal(err)
		}
		if v := r.Rate(netip.MustParsePrefix("1.2.3.4/32"), &Route{Neighbour: 2, MED: math.MaxUint32}, 0); v.Rating > p.Scale.Local() {
			t.Errorf("got %+v", v)
		}
	})
}
