package geo

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/core/place"
)

// wildData holds other people's files, so it lies beside the repository and not in it.
const wildData = "../../../../shared/data/"

func openWild(t *testing.T, patterns ...string) *Set {
	var paths []string
	for _, pattern := range patterns {
		found, _ := filepath.Glob(wildData + pattern)
		if len(found) == 0 {
			t.Skip("no files at " + wildData + pattern)
		}
		paths = append(paths, found...)
	}
	s, err := Open(paths, nil)
	must(t, err)
	for _, src := range s.sources {
		if src.db.Warnings != nil {
			t.Error(src.db.Warnings)
		}
	}
	return s
}

func TestWildLists(t *testing.T) {
	s := openWild(t, "bgp/routeviews/ipasn6_*", "geo/*.csv", "geo/*.json")
	expect(t, s, answers{
		"2001:41d0:2:7a6::1": "as16276",
		"1.0.4.1":            "as56203",
		"3.5.140.1":          "aws/ap-northeast-2 KR-11 KR AS",
		"34.35.0.1":          "gcp/africa-south1",
		"24.144.68.1":        "as33363 US-CA US NA",
	})
	if db := s.sources[0].db; db.Entries+db.Skipped != 606_138+27_693 || db.Skipped != 42 {
		t.Errorf("the prefix table has %d entries, and %d that cannot be true", db.Entries, db.Skipped)
	}
}

// A wildAnswer is a record in the JSON from which MaxMind builds a test database.
type wildAnswer struct {
	ASN          place.ASN `json:"autonomous_system_number"`
	Organization string    `json:"autonomous_system_organization"`
	ISP          string
	Continent    struct{ Code string }
	Country      wildCode
	Registered   wildCode `json:"registered_country"`
	Subdivisions []wildCode
}

type wildCode struct {
	Code string `json:"iso_code"`
}

func (a wildAnswer) record() Record {
	r := Record{Site: place.Place{Network: a.ASN.Network()}, ASN: a.ASN, Name: cmp.Or(a.Organization, a.ISP)}
	r.Country, r.Continent = a.Country.Code, a.Continent.Code
	if len(a.Subdivisions) > 0 && a.Subdivisions[0].Code != "" {
		r.Region = r.Country + "-" + a.Subdivisions[0].Code
	}
	if r.Continent == "" {
		r.Geo = countries[cmp.Or(r.Country, a.Registered.Code)]
	}
	return r
}

func TestWildMaxMindDatabasesGiveTheAnswersInTheirJSON(t *testing.T) {
	for _, src := range openWild(t, "geo/maxmind/*.mmdb").sources {
		t.Run(filepath.Base(src.db.name), func(t *testing.T) {
			s, err := Open([]string{src.db.name}, nil)
			must(t, err)
			data, err := os.ReadFile(strings.TrimSuffix(src.db.name, "mmdb") + "json")
			must(t, err)
			var rows []map[netip.Prefix]wildAnswer
			must(t, json.Unmarshal(data, &rows))
			if len(rows) < 100 {
				t.Fatalf("only %d answers", len(rows))
			}
			for _, row := range rows {
				for prefix, answer := range row {
					for _, addr := range ends(prefix) {
						got := s.Lookup(addr)
						got.SiteFrom, got.GeoFrom = "", ""
						if got != answer.record() {
							t.Errorf("%s in %s: got %+v, want %+v", addr, prefix, got, answer.record())
						}
					}
				}
			}
		})
	}
}

// ends returns the first and last address of prefix. MaxMind writes IPv4 as ::a.b.c.d.
func ends(prefix netip.Prefix) (addrs [2]netip.Addr) {
	first, last := prefix.Masked().Addr().AsSlice(), prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(last); bit++ {
		last[bit/8] |= 0x80 >> (bit % 8)
	}
	if netip.MustParsePrefix("::/96").Contains(prefix.Addr()) {
		first, last = first[12:], last[12:]
	}
	addrs[0], _ = netip.AddrFromSlice(first)
	addrs[1], _ = netip.AddrFromSlice(last)
	return addrs
}
