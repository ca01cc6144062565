package geo

import (
	"iter"
	"maps"
	"net"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"
)

type (
	object = mmdbtype.Map
	word   = mmdbtype.String
)

func writeMaxMind(t testing.TB, records iter.Seq2[string, object]) string {
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "Test", IncludeReservedNetworks: true})
	must(t, err)
	for prefix, record := range records {
		_, network, err := net.ParseCIDR(prefix)
		must(t, err)
		must(t, tree.Insert(network, record))
	}
	var out strings.Builder
	_, err = tree.WriteTo(&out)
	must(t, err)
	return out.String()
}

// maxMindLayouts returns a database with a record in each publisher's layout.
func maxMindLayouts(t testing.TB) string {
	return writeMaxMind(t, maps.All(map[string]object{
		"11.1.0.0/16": {"autonomous_system_number": mmdbtype.Uint32(1), "autonomous_system_organization": word("A"), "isp": word("B")},
		"11.2.0.0/16": {
			"continent":          object{"code": word("AS")},
			"country":            object{"iso_code": word("RU"), "names": object{"en": word("Russia")}},
			"registered_country": object{"iso_code": word("FR")},
			"subdivisions":       mmdbtype.Slice{object{"iso_code": word("NVS")}, object{"iso_code": word("X")}},
			"traits":             object{"autonomous_system_number": mmdbtype.Uint32(2)},
		},
		"11.3.0.0/16":   {"registered_country": object{"iso_code": word("FR")}},
		"11.4.0.0/16":   {"country": object{"iso_code": word("IT")}, "subdivisions": mmdbtype.Slice{object{"names": object{"en": word("Piedmont")}}}},
		"11.5.0.0/16":   {"asn": word("AS5"), "as_name": word("C"), "country": word("Japan"), "country_code": word("JP"), "continent": word("Asia")},
		"11.6.0.0/16":   {"country": word("BR"), "continent": word("SA")},
		"2001:db8::/32": {"country_code": word("NZ")},
	}))
}

func TestMaxMindLayouts(t *testing.T) {
	content := maxMindLayouts(t)
	for _, content := range append(archives(t, content), content, gzipped(t, content)) {
		expect(t, open(t, content), answers{
			"11.0.255.255": "",
			"11.1.0.0":     "as1 A",
			"11.2.0.1":     "as2 RU-NVS RU AS",
			"11.3.0.1":     "FR EU",
			"11.4.0.1":     "IT EU",
			"11.5.0.1":     "as5 C JP AS",
			"11.6.255.255": "BR SA",
			"11.7.0.0":     "",
			"2001:db8::1":  "NZ OC",
		})
	}
}
