package cli

import (
	"fmt"
	"strings"
	"testing"
	"unicode"

	"hither/internal/server/shield"
)

// readsBack checks that a value is accepted in the form that it is shown in, and that a
// refusal is short and has nothing in it that a terminal would act on.
func readsBack[T any](t *testing.T, text string, parse func(string) (T, error)) {
	t.Helper()
	value, err := parse(text)
	if err != nil {
		if message := err.Error(); len(message) > 1200 || strings.ContainsFunc(message, unicode.IsControl) {
			t.Errorf("the error is %q", message)
		}
	} else if again, err := parse(fmt.Sprint(value)); err != nil || fmt.Sprint(again) != fmt.Sprint(value) {
		t.Errorf("%q became %v, and then %v, %v", text, value, again, err)
	}
}

func FuzzFlagValues(f *testing.F) {
	for _, text := range []string{":6881", "[::ffff:10.0.0.1]:80", "fe80::1%eth0", "AS64500", "64500/", "a/" + strings.Repeat("é", 200), "udp://a:1", "a.example/x?y", "1.5e3", "off", "256KiB"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		readsBack(t, text, parseListen)
		readsBack(t, text, parseAddr)
		readsBack(t, text, func(s string) (fmt.Stringer, error) { return parseEndpoint("--bgp", s, 179) })
		readsBack(t, text, parseNetwork)
		readsBack(t, text, parseDirectoryURL)
		readsBack(t, text, shield.ParseUpstream)
		readsBack(t, text, parseAmount)
		readsBack(t, text, parseCount)
		readsBack(t, text, parseOnOff)
	})
}
