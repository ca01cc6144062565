package agent

import (
	"strings"
	"testing"

	"hither/internal/wire/metainfo"
)

func infoOf(paths ...string) *metainfo.Info {
	info := &metainfo.Info{}
	for _, p := range paths {
		info.Files = append(info.Files, metainfo.File{Path: strings.Split(p, "/"), Size: 10, Pad: strings.Contains(p, ".pad")})
	}
	return info
}

func TestPatterns(t *testing.T) {
	info := infoOf("t/a.txt", "t/.pad/6", "t/d/a.txt", "t/d/e/b.wav", "t/dd/[x].wav", "t/dd/x.wav", "t/t/a.txt", "t/new\nline", "t/[open")
	// Each file is an x if it is selected.
	for pattern, want := range map[string]string{
		"t/a.txt":     "x........",
		"a.txt":       "x........",
		"./a.txt":     "x........",
		`t\d\a.txt`:   "..x......",
		`d\e\`:        "...x.....",
		"d":           "..xx.....",
		"t":           "x.xxxxxxx",
		"t/t":         "......x..",
		"b.wav":       "...x.....",
		"*.txt":       "x.x...x..",
		"/*.txt":      "x........",
		"d*/*.wav":    "....xx...",
		`t\d\*`:       "..x......",
		"d*/":         "..xxxx...",
		"dd/[x].wav":  "....x....",
		"[x].wav":     "....x....",
		"dd/[xy].wav": ".....x...",
		"[open":       "........x",
		`t/new\nline`: ".......x.",
	} {
		sel, err := SelectFiles(info, []string{pattern})
		var got strings.Builder
		for _, skip := range sel.Skip {
			got.WriteString(map[bool]string{false: "x", true: "."}[skip])
		}
		if got.String() != want || err != nil {
			t.Errorf("%s selects %s (%v), want %s", pattern, got.String(), err, want)
		}
	}
}

func TestASelectionCountsEachFileOnce(t *testing.T) {
	sel, err := SelectFiles(infoOf("t/a", "t/.pad/6", "t/b", "t/c"), []string{"a", "[ab]"})
	if err != nil || sel.Files != 2 || sel.TotalFiles != 3 || sel.Size != 20 {
		t.Errorf("got %+v, %v", sel, err)
	}
}

func TestEveryPatternMustMatch(t *testing.T) {
	for pattern, want := range map[string]string{"b": "matches no file", "": "matches no file", ".pad": "matches no file", "[a": "bad [...]"} {
		if _, err := SelectFiles(infoOf("t/a", "t/.pad/6"), []string{"a", pattern}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", pattern, err, want)
		}
	}
}
