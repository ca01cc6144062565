package geo

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding/unicode"
)

type answers = map[string]string

var samples = []struct {
	name, content, format string
	want                  answers
}{
	{
		"geofeed", "# comment\r\n192.0.2.0/24,us,us-wa,Seattle,\r\n192.0.2.5,PL # a host\r\n192.0.2.128/25,,,,\r\n2001:DB8::/32,,NA-KH,,\r\n", "geofeed",
		answers{"192.0.2.0": "US-WA US NA", "192.0.2.5": "PL EU", "192.0.2.6": "US-WA US NA", "192.0.2.128": "", "2001:db8::1": "NA-KH NA AF"},
	},
	{
		"ranges", "192.0.2.3,192.0.2.9,64500,\"A, \"\"B\"\"\"\n2001:db8::,2001:db8::ff,AS64501,School #7\n::ffff:11.0.0.0,::ffff:11.0.0.9,1,BT\n", "address ranges",
		answers{"192.0.2.2": "", "192.0.2.3": `as64500 A, "B"`, "192.0.2.9": `as64500 A, "B"`, "192.0.2.10": "", "2001:db8::ff": "as64501 School #7", "11.0.0.1": "as1 BT"},
	},
	{"a name like a country", "11.0.0.0,11.0.0.9,1,BT\n", "address ranges", answers{"11.0.0.1": "as1 BT"}},
	{
		"numbers", "3221225984,3221226239,1,A\n42540766411282592856903984951653826560,42540766411282592856903984951653826561,2,B\n", "address ranges",
		answers{"192.0.2.255": "as1 A", "2001:db8::1": "as2 B", "2001:db8::2": ""},
	},
	{
		"iptoasn", "11.0.0.0\t11.0.0.255\t0\tNone\tNot routed\n11.0.1.0\t11.0.1.255\t1\tUS\t\"A\", Inc.\n11.0.2.0\t11.0.2.255\t2\tQQ\tB\n", "address ranges",
		answers{"11.0.0.1": "", "11.0.1.1": `as1 "A", Inc. US NA`, "11.0.2.1": "as2 B"},
	},
	{"countries", "11.0.0.0,11.0.0.255,NA\n11.0.1.0,11.0.1.255,uk\n", "address ranges", answers{"11.0.0.1": "NA AF", "11.0.1.1": "GB EU"}},
	{"continents and countries", "11.0.0.0,11.0.0.255,NA,US,Texas,Austin\n", "address ranges", answers{"11.0.0.1": "US NA"}},
	{
		"pyasn", "; IP-ASN32-DAT file\n; \n11.1.0.0/16\t2\n11.0.0.0/8\t1\n::ffff:11.1.2.0/120\t3\n2001::/16\t4\n", "prefix-to-AS table",
		answers{"11.0.0.1": "as1", "11.1.0.1": "as2", "11.1.2.1": "as3", "11.2.0.0": "as1", "12.0.0.0": "", "2001:db8::1": "as4"},
	},
	{
		"pfx2as", "11.0.0.0\t8\t1\n11.1.0.0\t16\t2_3\n11.2.0.0\t16\t4,5_6\n", "prefix-to-AS table",
		answers{"11.0.0.1": "as1", "11.1.0.1": "as2", "11.2.0.1": "as4"},
	},
	{"typed", "Our routes\n11.0.0.0/8   64500  Big Net\n", "prefix-to-AS table", answers{"11.0.0.1": "as64500 Big Net"}},
	{
		"MaxMind CSV, joined", strings.Repeat("network,autonomous_system_number,autonomous_system_organization\n11.0.0.0/8,1,A\n", 2), "prefix-to-AS table",
		answers{"11.0.0.1": "as1 A"},
	},
	{
		"named columns", "Country;Country code;AS name;End IP;Start IP;ASN\nItaly;IT;A;11.0.0.9;11.0.0.0;AS1\nItaly;IT;;11.0.1.9;11.0.1.0;\n", "address ranges",
		answers{"11.0.0.1": "as1 A IT EU", "11.0.1.1": "IT EU"},
	},
	{
		"AWS", `{"syncToken":"1","prefixes":[
			{"ip_prefix":"11.0.0.0/8","region":"GLOBAL","network_border_group":"GLOBAL"},
			{"ip_prefix":"11.1.0.0/16","region":"GLOBAL","network_border_group":"GLOBAL"},
			{"ip_prefix":"11.1.0.0/16","region":"us-west-2","network_border_group":"us-west-2"}],
			"ipv6_prefixes":[{"ipv6_prefix":"2001:db8::/32","region":"us-west-2","network_border_group":"us-west-2-lax-1"}]}`, "AWS ranges",
		answers{"11.0.0.1": "aws", "11.1.0.1": "aws/us-west-2", "2001:db8::1": "aws/us-west-2/lax-1"},
	},
	{
		"Google", `{"prefixes":[{"ipv4Prefix":"11.0.0.0/8","scope":"global"},{"ipv6Prefix":"2001:db8::/32","scope":"europe-west1"}]}`, "Google Cloud ranges",
		answers{"11.0.0.1": "gcp", "2001:db8::1": "gcp/europe-west1"},
	},
}

func gzipped(t testing.TB, content string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, err := io.WriteString(w, content)
	must(t, err)
	must(t, w.Close())
	return out.String()
}

// archives returns a .tar.gz and a .zip with these databases and some paperwork.
func archives(t testing.TB, contents ...string) []string {
	files := fstest.MapFS{"db/LICENSE.txt": {Data: []byte("Free")}, "db/._a": {Data: []byte{0}}}
	for i, content := range contents {
		files["db/"+string(rune('a'+i))] = &fstest.MapFile{Data: []byte(content)}
	}
	var tarred, zipped strings.Builder
	tw, zw := tar.NewWriter(&tarred), zip.NewWriter(&zipped)
	for _, err := range []error{tw.AddFS(files), tw.Close(), zw.AddFS(files), zw.Close()} {
		must(t, err)
	}
	return []string{gzipped(t, tarred.String()), zipped.String()}
}

func TestFormats(t *testing.T) {
	for _, sample := range samples {
		t.Run(sample.name, func(t *testing.T) {
			wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample.content)
			must(t, err)
			for _, content := range append(archives(t, sample.content), sample.content, wide, gzipped(t, "\ufeff"+sample.content)) {
				s := open(t, content)
				expect(t, s, sample.want)
				if db := s.sources[0].db; db.Format != sample.format || db.Warnings != nil {
					t.Fatalf("got %+v", db.Summary)
				}
			}
		})
	}
}

func TestBadRowsAreNamedAndSkipped(t *testing.T) {
	const feed, ranges = "11.0.0.0/8,US,\n11.1.0.0/16,DE,\n", "11.0.0.0,11.0.0.9,1,A\n11.0.1.0,11.0.1.9,1,A\n"
	for content, want := range map[string]string{
		feed + "11.2.0/16,US,":                   `f line 3: "11.2.0/16" is not a prefix`,
		"11.2/16,US,\n" + feed:                   `f line 1: "11.2/16" is not a prefix`,
		feed + "\n11.2.0.0/16,USA,":              `f line 4: "USA" is not a country code`,
		feed + "11.2.0.0/16,US,DE-BE":            `f line 3: region "DE-BE" is not in country "US"`,
		feed + "11.2.0.0/16,US,Texas":            `f line 3: "Texas" is not a region code`,
		feed + "11.1.0.0/16,FR,":                 `f line 3: line 2 says otherwise`,
		ranges + "11.0.2.9,11.0.2.0,1,A":         `f line 3: the range from 11.0.2.9 to 11.0.2.0 runs backwards`,
		ranges + "11.0.2.0,2001:db8::,1,A":       `f line 3: the range has one end in IPv4`,
		ranges + "11.0.2.0,11.0.2.256,1,A":       `f line 3: "11.0.2.256" is not an address`,
		ranges + "11.0.2.0,11.0.2.9,4294967296,": `f line 3: "4294967296" is not an AS number`,
		ranges + `11.0.2.0,11.0.2.9,"13,335",A`:  `f line 3: "13,335" is not an AS number`,
		`{"prefixes":[{"ipv4Prefix":"11.0.0.0/8","scope":"a"},
		  {"ipv4Prefix":"11.1.0.0/16","scope":"b"},
		  {"ipv4Prefix":"11.2/16","scope":"c"}]}`: `f line 3: "11.2/16" is not a prefix`,
	} {
		got, err := Check("f", strings.NewReader(content))
		if err != nil || got.Entries != 2 || got.Skipped != 1 || len(got.Warnings) != 1 || !strings.HasPrefix(got.Warnings[0], want) {
			t.Errorf("got %+v, %v; want %s", got, err, want)
		}
	}
}

func TestWarningsAreBounded(t *testing.T) {
	got, err := Check("f", strings.NewReader(strings.Repeat("11.0.0.0/8,US\n11.0.0.0/33,US\n", 100)))
	if err != nil || len(got.Warnings) != maxWarnings+1 || got.Warnings[maxWarnings] != "f: 95 more like these" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCutOffListGivesItsWholeRows(t *testing.T) {
	var list strings.Builder
	for i := range 200 {
		fmt.Fprintf(&list, "10.%d.0.0/16\t%d\n", i, 64500+i)
	}
	whole := gzipped(t, list.String())
	for n := len(whole) - 1; n > len(whole)/2; n -= 23 {
		db, err := read("f", strings.NewReader(whole[:n]))
		must(t, err)
		if last := db.facts[len(db.facts)-1]; !db.CutOff || db.Skipped != 0 || len(db.Warnings) != 1 || int(last.asn) != 64499+db.Entries {
			t.Fatalf("cut at %d: got %+v, up to %+v", n, db.Summary, last)
		}
	}
}

func TestWrongFilesSayWhatTheyAre(t *testing.T) {
	mmdb := maxMindLayouts(t)
	packed := archives(t, mmdb)
	for content, want := range map[string]string{
		"": "f is empty",
		"prefix,site\n11.1.0.0/16,aws/eu-west-1/a":                     "give it with --sites",
		"11.1.0.0/16;berlin;3rd floor\n11.2.0.0/16;hq;":                "give it with --sites",
		gzipped(t, "\x53\x7e\xe3\xe0\x00\x0d\x00\x01\x00\x00\x02\x6b"): "with --rib",
		"TABLE_DUMP2|1400824800|B|192.0.2.1|1|11.0.0.0/8|1 2|IGP":      "with --rib",
		"\n<!DOCTYPE html><title>404</title>":                          "f is a web page",
		"Invalid licence key":                                          "f lists no addresses",
		"network,geoname_id\n11.0.0.0/8,2077456":                       "use the .mmdb edition",
		"11.0.0.0/8\n192.0.2.0/24":                                     "gives no address an AS or a country",
		"11.0.0.0,11.0.0.9,1.5,A":                                      `f line 1: "1.5" is not an AS number`,
		`{"error":"no"}`:                                               "f is JSON, but lists no prefixes",
		`{"prefixes":[{"ipv4Prefix":"11.0.0.0/8"}]}`:                   "has no region or scope",
		"{\"prefixes\":[\n{\"ipv4Prefix\":\"11.0":                      "f line 2: the JSON is damaged or cut off",
		mmdb[:len(mmdb)/2]:                                             "nor a whole MaxMind database",
		mmdb[len(mmdb)/2:]:                                             "MaxMind database that cannot be read",
		gzipped(t, mmdb)[:100]:                                         "f is cut off",
		packed[0][:len(packed[0])-1]:                                   "f is cut off",
		packed[1][:len(packed[1])/2]:                                   "damaged or cut off",
		archives(t, mmdb, mmdb)[0]:                                     `holds both "db/a" and "db/b"`,
		archives(t)[1]:                                                 "no database in it",
	} {
		if _, err := Check("f", strings.NewReader(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", content, err, want)
		}
	}
}

func TestUnpackedSizeIsBounded(t *testing.T) {
	bomb := gzipped(t, strings.Repeat("\n", 1<<20+1))
	if _, err := readUnpacked(strings.NewReader(bomb), 1<<20); err == nil || !strings.Contains(err.Error(), "limit of 1 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample.content)
	}
	f.Add(maxMindLayouts(f))
	f.Add(archives(f, samples[0].content)[1])
	f.Fuzz(func(t *testing.T, content string) {
		db, err := read("f", strings.NewReader(content))
		if err != nil {
			return
		}
		if !slices.IsSorted(db.table.v4.starts) || !slices.IsSortedFunc(db.table.v6.starts, number.compare) {
			t.Errorf("the table is out of order: %v, %v", db.table.v4, db.table.v6)
		}
		found := db.facts[db.table.lookup(netip.MustParseAddr("11.0.0.1"))]
		if !strings.HasPrefix(found.Region, found.Country) && found.Region != "" || found.Country != "" && found.Continent == "" {
			t.Errorf("got %+v", found)
		}
	})
}
