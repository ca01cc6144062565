package geo

import (
	"log/slog"
	"maps"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter/mmdbtype"
)

func TestRowsThatCannotBeTruePlaceNobody(t *testing.T) {
	const good = "11.0.0.0/8 7\n"
	for _, row := range []string{
		"192.168.1.0/24 7", "10.0.0.0/8 7", "172.16.5.0/24 7", "100.64.0.0/10 7", "198.18.0.0/15 7", "127.0.0.0/8 7", "169.254.0.0/16 7",
		"10.0.0.0/8 65001", "fd00::/8 7", "fe80::/64 7", "::1/128 7",
		"224.0.0.0/4 7", "240.0.0.0/4 7", "0.0.0.0/8 7", "ff02::/16 7", "64:ff9b::/96 7", "2002::/16 7", "2001::/32 7",
		"0.0.0.0/0 7", "128.0.0.0/1 7", "::/0 7", "2000::/3 7",
		"12.0.0.0/8 23456", "12.0.0.0/8 64512", "12.0.0.0/8 65535", "12.0.0.0/8 100000", "12.0.0.0/8 4200000000", "12.0.0.0/8 4294967295",
		"203.0.113.0/24 64512",
	} {
		s := open(t, good+row)
		prefix, _, _ := strings.Cut(row, " ")
		first := netip.MustParsePrefix(prefix).Addr().String()
		expect(t, s, answers{"11.0.0.1": "as7", first: "", "13.0.0.1": "", "2a00::1": ""})
		if db := s.sources[0].db; db.Entries != 1 || db.Skipped != 1 || len(db.Implausible) != 1 || !strings.Contains(db.Implausible[0], "line 2") {
			t.Errorf("%s: got %+v", row, db.Summary)
		}
	}
}

func TestNoFormatOfPublicDataPlacesAPrivateAddress(t *testing.T) {
	as7 := object{"autonomous_system_number": mmdbtype.Uint32(7)}
	for _, content := range []string{
		"192.168.1.0/24\t7\n203.0.113.0/24\t7\n",
		"192.168.1.0/24,US\n10.0.0.0/8,US\n203.0.113.0/24,US\n",
		"192.160.0.0,192.175.255.255,7,Wide\n203.0.113.0,203.0.113.255,7,A\n",
		`{"prefixes":[{"ip_prefix":"192.168.0.0/16","region":"a"},{"ip_prefix":"203.0.113.0/24","region":"a"}]}`,
		writeMaxMind(t, maps.All(map[string]object{"192.168.0.0/16": as7, "203.0.113.0/24": as7})),
	} {
		if s := open(t, content); says(s, "192.168.1.7") != "" || says(s, "::ffff:192.168.1.7") != "" || says(s, "203.0.113.9") == "" {
			t.Errorf("%.60q places the host in %q, and the stranger in %q", content, says(s, "192.168.1.7"), says(s, "203.0.113.9"))
		}
	}
}

func TestALeakedRouteYieldsToTheOneAroundIt(t *testing.T) {
	expect(t, open(t, "11.0.0.0/8 7\n11.1.0.0/16 64512\n"), answers{"11.1.0.1": "as7"})
}

func TestATableOfOnesOwnNetworksCounts(t *testing.T) {
	for content, want := range map[string]string{
		"10.1.0.0/16 7\n127.0.0.0/24 8\n":            "as7",
		"10.1.0.0/16 65001\n198.51.100.0/24 65002\n": "as65001",
		"10.1.0.0/16 64501\n11.0.0.0/8 7\n":          "as64501",
		"10.1.0.0/16,DE\n192.168.0.0/16,FR\n":        "DE EU",
	} {
		if s := open(t, content); says(s, "10.1.0.1") != want || s.sources[0].db.Skipped != 0 {
			t.Errorf("%q: got %q", content, says(s, "10.1.0.1"))
		}
	}
}

func TestOnlyPrivateAddressesThatAreLeftOutAreWorthAWarning(t *testing.T) {
	for rows, want := range map[string]int{"0.0.0.0/0 7\n12.0.0.0/8 64512\n": 0, "10.0.0.0/8 7\n192.168.0.0/16 7\n": 1} {
		var log strings.Builder
		_, err := Open([]string{write(t, filepath.Join(t.TempDir(), "table"), "11.0.0.0/8 7\n"+rows)}, slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil || strings.Count(log.String(), "WARN") != want {
			t.Errorf("%q: got %v and %s", rows, err, &log)
		}
	}
}
