package place

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func must(t *testing.T, s string) Place {
	t.Helper()
	if s == "" {
		return Place{}
	}
	p, err := Parse(s)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestParse(t *testing.T) {
	for in, want := range map[string]Place{
		"berlin":                {Network: "berlin"},
		" AWS / eu-west-1 / A ": {"aws", "eu-west-1", "a"},
		"as64500/north/":        {Network: "as64500", Area: "north"},
		"São\u00a0 Paulo":       {Network: "são paulo"},
	} {
		if got := must(t, in); got != want {
			t.Errorf("Parse(%q) = %#v, want %#v", in, got, want)
		}
	}
	for in, want := range map[string]string{
		" ": "empty", "a//c": "empty level", "a/b/c/d": "4 levels", "a\x1b[2J": "does not print",
		"m\xfcnchen": "not UTF-8", strings.Repeat("x", MaxName+1): "longer than",
	} {
		if _, err := Parse(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, want an error with %q", in, err, want)
		}
	}
}

func TestTierOf(t *testing.T) {
	for _, c := range []struct {
		a, b string
		want Tier
	}{
		{"berlin", "berlin", Network},
		{"berlin", "paris", World},
		{"aws/eu/a", "aws/eu/a", PoP},
		{"aws/eu/a", "aws/eu/b", Area},
		{"aws/eu/a", "aws/us/a", Network},
		{"aws/eu/a", "aws", Network},
		{"aws/eu/a", "gcp/eu/a", World},
		{"", "", World},
	} {
		a, b := must(t, c.a), must(t, c.b)
		if a.TierOf(b) != c.want || b.TierOf(a) != c.want {
			t.Errorf("%q and %q: %v and %v, want %v", c.a, c.b, a.TierOf(b), b.TierOf(a), c.want)
		}
	}
}

func TestAClaimOnlyRefines(t *testing.T) {
	for _, c := range [][3]string{
		{"aws", "aws/eu/a", "aws/eu/a"},
		{"aws/eu", "aws/eu/a", "aws/eu/a"},
		{"aws/eu", "aws/us/a", "aws/eu"},
		{"aws/eu", "aws", "aws/eu"},
		{"aws/eu/a", "aws/eu/b", "aws/eu/a"},
		{"aws", "gcp/eu", "aws"},
		{"", "aws", ""},
	} {
		if got := must(t, c[0]).Refine(must(t, c[1])); got.String() != c[2] {
			t.Errorf("%q refined by %q is %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

func roundTrips(t interface{ Fatalf(string, ...any) }, s string) {
	p, err := Parse(s)
	if err != nil {
		return
	}
	if again, err := Parse(p.String()); err != nil || again != p {
		t.Fatalf("%q parsed to %#v, and that to %#v, %v", s, p, again, err)
	}
}

func TestWhatParsesPrintsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		roundTrips(t, rapid.StringMatching(`[ a-zA-Zé0-9-]{0,6}(/[ a-zA-Z0-9-]{0,6}){0,3}`).Draw(t, "place"))
	})
}

func FuzzParse(f *testing.F) {
	f.Add("aws/eu-west-1/a")
	f.Fuzz(func(t *testing.T, s string) { roundTrips(t, s) })
}
