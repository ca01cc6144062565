package ep2p

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

func TestTextSurvivesAnyOrder(t *testing.T) {
	want := Text{"as64500/north/turin", "http://192.0.2.1/directory?a=b", []string{"as1 priority=1", "as2 priority=2"}}
	records := append(want.Records(), "v=spf1 -all")
	slices.Reverse(records)
	if got, err := ParseText(records); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v, %v", got, err)
	}
	if _, err := ParseText([]string{"site=a", "site=b"}); err == nil {
		t.Error("two sites were accepted")
	}
}

func TestNumbersInEitherOrder(t *testing.T) {
	for _, c := range []struct {
		site  string
		known uint32
		want  string // empty if ambiguous
	}{
		{"as64500/2/7", 0, "as64500/2/7"},
		{"as1/1/3", 0, "as1/1/3"},
		{"as64500/2/turin", 0, "as64500/2"},
		{"as200000/north/7", 0, "as200000"},
		{"as200000/2/7", 0, ""},
		{"as200000/2/7", 200000, "as200000/2/7"},
		{"as200000/9/7", 200000, "as200000/9/7"},
	} {
		n, _ := NumbersOf(c.site)
		r := n.Records()
		for _, records := range [][]netip.Addr{{r[0], r[1]}, {r[1], r[0]}} {
			got, err := ParseNumbers(records, c.known)
			if c.want == "" && !errors.Is(err, ErrAmbiguous) || c.want != "" && got.Site() != c.want {
				t.Errorf("%s as %v is read as %s, %v", c.site, records, got.Site(), err)
			}
		}
	}
	if r := (Numbers{64500, 2, 7}).Records(); r[0].String() != "0.0.251.244" || r[1].String() != "0.2.0.7" {
		t.Errorf("the records are %v", r)
	}
	if _, err := ParseNumbers([]netip.Addr{netip.MustParseAddr("192.0.2.1")}, 0); err == nil {
		t.Error("a resolver's advertising page was taken for a place")
	}
}

// Resolvers reorder records, so the order must never matter.
func FuzzRecords(f *testing.F) {
	f.Add("site=as1/a", "ally=as2", []byte{0, 0, 251, 244, 0, 2, 0, 7}, uint32(0))
	f.Add("ISP = http://a", "isp=http://b", []byte{0, 1, 0, 1, 0, 2, 0, 7}, uint32(65537))
	f.Fuzz(func(t *testing.T, a, b string, raw []byte, known uint32) {
		text, err := ParseText([]string{a, b})
		if turned, turnedErr := ParseText([]string{b, a}); (err == nil) != (turnedErr == nil) || !reflect.DeepEqual(text, turned) {
			t.Errorf("%+v, %v in one order, and %+v, %v in the other", text, err, turned, turnedErr)
		}
		if again, againErr := ParseText(text.Records()); err == nil && (againErr != nil || again.Site != text.Site || again.Server != text.Server) {
			t.Errorf("%+v came back as %+v, %v", text, again, againErr)
		}
		first, _ := netip.AddrFromSlice(raw[:len(raw)/2])
		second, _ := netip.AddrFromSlice(raw[len(raw)/2:])
		n, err := ParseNumbers([]netip.Addr{first, second}, known)
		if turned, turnedErr := ParseNumbers([]netip.Addr{second, first}, known); (err == nil) != (turnedErr == nil) || n != turned {
			t.Errorf("%+v, %v in one order, and %+v, %v in the other", n, err, turned, turnedErr)
		}
		if back := n.Records(); err == nil && (n.ASN == 0 || !slices.Contains(back[:], first.Unmap()) || !slices.Contains(back[:], second.Unmap())) {
			t.Errorf("%v and %v read as %+v", first, second, n)
		}
	})
}
