package cli

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParseConfig(t *testing.T) {
	got, err := parseConfig("c.toml", []byte("\ufeff# ours\r\njson = true\r\nget.up_rate = 1_000\r\n[create]\r\ntracker = [\r\n'a',\r\n\"b\"]\r\nout = 'C:\\temp'"))
	want := []setting{
		{"", "json", []string{"true"}, 2},
		{"get", "up-rate", []string{"1000"}, 3},
		{"create", "tracker", []string{"a", "b"}, 5},
		{"create", "out", []string{`C:\temp`}, 8},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestParseConfigErrors(t *testing.T) {
	for file, want := range map[string]string{
		"\nsite = berlin\n":    `c.toml line 2: "site = berlin" is not TOML`,
		"a = 1\nsite = 'open":  `c.toml line 2: "site = 'open" is not TOML`,
		"a = 1\nsite =":        `c.toml line 2: "site =" is not TOML`,
		"a-b = 1\na_b = 2":     "line 2: a-b is already set on line 1",
		`dir = "C:\temp"`:      `write the path like 'C:\temp'`,
		"get = { seed = true}": "line 1: get: a flag takes no table",
		"site = 'k\xf6ln'":     "saved as UTF-8",
	} {
		if _, err := parseConfig("c.toml", []byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func TestParseConfigKeepsValuesAndLines(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			file string
			want []setting
		)
		for _, key := range rapid.SliceOfDistinct(rapid.StringMatching(`[a-z][a-z-]*`), rapid.ID).Draw(t, "keys") {
			file += rapid.SampledFrom([]string{"", "\n", "# note\n  "}).Draw(t, "filler")
			value := rapid.StringMatching(`[\pL #=\\"]*`).Draw(t, "value")
			want = append(want, setting{"", key, []string{value}, strings.Count(file, "\n") + 1})
			file += fmt.Sprintf("%s = %q\n", key, value)
		}
		if got, err := parseConfig("c.toml", []byte(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func FuzzParseConfig(f *testing.F) {
	f.Add([]byte("a.b = [1, 'x', [true]]\n[get]\n\"\" = 1979-05-27\n[[c]]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := parseConfig("c.toml", data); err != nil && !strings.HasPrefix(err.Error(), "c.toml") {
			t.Errorf("%v does not name the file", err)
		}
	})
}
