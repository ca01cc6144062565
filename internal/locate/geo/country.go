package geo

import (
	"fmt"
	"slices"
	"strings"

	"hither/internal/core/place"
)

// continents lists the ISO 3166-1 codes, with Kosovo (XK) and the former
// Netherlands Antilles (AN), which registries use. A country that lies on two
// continents is where GeoNames has it, so as to agree with MaxMind's databases.
var continents = map[string]string{
	"AF": `AO BF BI BJ BW CD CF CG CI CM CV DJ DZ EG EH ER ET GA GH GM GN GQ GW KE KM LR LS LY MA MG ML MR MU MW
		MZ NA NE NG RE RW SC SD SH SL SN SO SS ST SZ TD TG TN TZ UG YT ZA ZM ZW`,
	"AN": `AQ BV GS HM TF`,
	"AS": `AE AF AM AZ BD BH BN BT CC CN GE HK ID IL IN IO IQ IR JO JP KG KH KP KR KW KZ LA LB LK MM MN MO MV MY
		NP OM PH PK PS QA SA SG SY TH TJ TM TR TW UZ VN YE`,
	"EU": `AD AL AT AX BA BE BG BY CH CY CZ DE DK EE ES FI FO FR GB GG GI GR HR HU IE IM IS IT JE LI LT LU LV MC
		MD ME MK MT NL NO PL PT RO RS RU SE SI SJ SK SM UA VA XK`,
	"NA": `AG AI AN AW BB BL BM BQ BS BZ CA CR CU CW DM DO GD GL GP GT HN HT JM KN KY LC MF MQ MS MX NI PA PM PR
		SV SX TC TT US VC VG VI`,
	"OC": `AS AU CK CX FJ FM GU KI MH MP NC NF NR NU NZ PF PG PN PW SB TK TL TO TV UM VU WF WS`,
	"SA": `AR BO BR CL CO EC FK GF GY PE PY SR UY VE`,
}

// countries maps what a file may have for a country, in upper case, to its meaning.
var countries = func() map[string]place.Geo {
	all := map[string]place.Geo{
		"UK": {Country: "GB", Continent: "EU"},
		"EU": {Continent: "EU"},
		"AP": {}, // It may be in Asia or in the Pacific.
		"":   {}, "ZZ": {}, "-": {}, "NONE": {}, "UNKNOWN": {},
	}
	for continent, codes := range continents {
		for code := range strings.FieldsSeq(codes) {
			all[code] = place.Geo{Country: code, Continent: continent}
		}
	}
	return all
}()

// parseGeo reads a country code and a region code. Either may be empty, and the
// region may lack its country, as in WA for US-WA.
func parseGeo(country, region string) (place.Geo, error) {
	code := strings.ToUpper(region)
	within, part, isFull := strings.Cut(code, "-")
	if country == "" && isFull {
		country = within
	}
	g, ok := countries[strings.ToUpper(country)]
	switch {
	case !ok:
		return g, fmt.Errorf("%.80q is not a country code; write it like US", country)
	case region == "":
		return g, nil
	case !isFull:
		part, code = code, g.Country+"-"+code
	case within != g.Country:
		return g, fmt.Errorf("region %.80q is not in country %.80q; correct one of them", region, country)
	}
	if g.Country == "" || !isSubdivision(part) {
		return g, fmt.Errorf("%.80q is not a region code; write it like US-WA, or leave it empty", region)
	}
	g.Region = code
	return g, nil
}

// isSubdivision reports whether s can follow the hyphen of an ISO 3166-2 code.
func isSubdivision(s string) bool {
	return len(s) >= 1 && len(s) <= 3 && !slices.ContainsFunc([]byte(s), func(c byte) bool {
		return (c < 'A' || c > 'Z') && (c < '0' || c > '9')
	})
}
