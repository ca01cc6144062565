package ally

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"hither/internal/core/place"
)

// A is allied with B for audio, with C and D for video up to 100 MB, and with D
// for larger video.
func TestThePapersExample(t *testing.T) {
	rules, err := ParseAll([]string{
		"b type=audio for=a", "b for=z",
		"c type=video up-to=100MB", "d type=video up-to=100MB priority=2",
		"d type=video over=100MB",
	})
	if err != nil {
		t.Fatal(err)
	}
	for content, want := range map[Content][3]place.Priority{
		{"audio", 5e9}:     {1, 0, 0},
		{"video", 1e8}:     {0, 1, 2},
		{"video", 1e8 + 1}: {0, 0, 1},
		{"model", 1}:       {},
		{}:                 {},
	} {
		got := [3]place.Priority{rules.Priority("a", "b", content), rules.Priority("a", "c", content), rules.Priority("a", "d", content)}
		if got != want {
			t.Errorf("%v: priorities %v, want %v", content, got, want)
		}
	}
}

func TestParse(t *testing.T) {
	for in, want := range map[string]string{
		" AS64501 ":                      "as64501 priority=1",
		"64501 Priority=7":               "as64501 priority=7",
		"64501/":                         "as64501 priority=1",
		"New  York TYPE=Video over=1KiB": "new york priority=1 type=video over=1KiB",
	} {
		if r, err := Parse(in); err != nil || r.String() != want {
			t.Errorf("%q is %q, %v; want %q", in, r, err, want)
		}
	}
	for in, want := range map[string]string{
		"":                          "one network",
		"as1 as2":                   "one network",
		"as1,as2":                   "one network",
		"as1/north":                 "one network",
		"as1 priority=0":            "from 1",
		"as1 type=film":             "audio, video",
		"as1 size=1":                "not priority",
		"as1 over=2MB up-to=1MB":    "no size",
		"as1 up-to=0":               "more than 0",
		"as1 type=audio type=video": "twice",
	} {
		if _, err := Parse(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want one with %q", in, err, want)
		}
	}
}

func TestContentIsOfTheKindWithMostBytes(t *testing.T) {
	got := Describe(maps.All(map[string]int64{"a/film.MKV": 900, "a/poster.jpg": 50, "a/b.jpg": 40, "a/notes": 10}))
	if want := (Content{"video", 1000}); got != want {
		t.Errorf("%v, want %v", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("as64501 priority=2 type=video up-to=100MB")
	f.Fuzz(func(t *testing.T, in string) {
		if r, err := Parse(in); err == nil {
			if again, err := Parse(r.String()); err != nil || again != r {
				t.Errorf("%q is read back as %v, %v", r, again, err)
			}
		}
	})
}

func TestNetworksAreThoseThatApplyByPriority(t *testing.T) {
	rules, _ := ParseAll([]string{"as1 priority=3", "as2 priority=2", "as1 type=video", "as3 for=as9", "as4 over=1GB"})
	if got := rules.Networks("as8", Content{Kind: "video", Size: 1}); !slices.Equal(got, []string{"as1", "as2"}) {
		t.Error(got)
	}
	if got := rules.Networks("as9", Content{}); !slices.Equal(got, []string{"as3", "as2", "as1"}) {
		t.Error(got)
	}
}
