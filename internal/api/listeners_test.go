package api

import (
	"net/netip"
	"testing"
)

func TestCommandsAreGivenAnAddressThatTheyCanDial(t *testing.T) {
	for listen, want := range map[string]string{
		"127.0.0.2:6880":          "http://127.0.0.2:6880",
		"0.0.0.0:6880":            "http://127.0.0.1:6880",
		"[::]:6880":               "http://127.0.0.1:6880",
		"[::ffff:192.0.2.1]:6880": "http://192.0.2.1:6880",
		"[fe80::1%eth0]:6880":     "http://[fe80::1%25eth0]:6880",
	} {
		if got := localURL(netip.MustParseAddrPort(listen)); got != want {
			t.Errorf("a listener on %s has the URL %s, want %s", listen, got, want)
		}
	}
}
