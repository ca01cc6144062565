package plan

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"hither/internal/core/place"
	"hither/internal/sim"
	"hither/internal/sim/world"
)

const smallPlan = `size = "3GB"
up = "1Gbit"
[origin]
place = "hq"
[[site]]
place = "berlin"
hosts = 4
`

func TestEverySpellingGivesTheSamePlan(t *testing.T) {
	want := Plan{Currency: "€", Rollout: sim.Rollout{
		Size: 3e9, PieceLength: 4 << 20, Arrival: 2 * time.Minute,
		Origin: sim.Group{Place: place.Place{Network: "hq"}, Up: world.Gbit},
		Sites: []sim.Group{
			{Place: place.Place{Network: "köln"}, Hosts: 1000, Up: world.Gbit, Border: 300e6, Price: 0.02},
			{Place: place.Place{Network: "aws", Area: "eu"}, Hosts: 2, Up: 40 * world.Mbit, Down: world.Gbit},
		},
	}}
	tables := `size = "3GB"
piece_length = "4MiB"
arrival = "2 min"
up = "1Gbit"
border = "300MB/s"
price = "€0.02"
[origin]
place = "hq"
[[site]]
place = "Köln"
hosts = 1_000
[[site]]
Place = "aws/eu"
hosts = "2"
up = "40 Mbit/s"
down = "1Gbps"
border = "unlimited"
price = 0
`
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(tables, "\n", "\r\n"))
	inline := `site = [
  { place = "köln", hosts = 1000, border = "300MB/s", price = "0.02 € / GB" },
  { place = "aws/eu", hosts = 2, up = "40Mbit", down = "1Gbit" },
]
origin.place = "hq"
size = 3_000_000_000
piece-length = "4M"
arrival = "2m"
up = "1Gbit"`
	for _, file := range []string{tables, "\ufeff" + tables, wide, inline} {
		if got, err := Parse("p.toml", []byte(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q:\n got %+v, %v\nwant %+v", file, got, err, want)
		}
	}
}

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	with := func(old, text string) string { return strings.Replace(smallPlan, old, text, 1) }
	var manySites strings.Builder
	for i := range maxSites {
		fmt.Fprintf(&manySites, "[[site]]\nplace = 's%d'\nhosts = 1\n", i)
	}
	for _, c := range []struct{ file, want string }{
		{"", "line 1: size is missing"},
		{with(`"3GB"`, `3GB`), `line 1: "size = 3GB" is not TOML`},
		{with(`"3GB"`, `3`), "line 1: size: invalid value \"3\": write a size from 1MB"},
		{with(`"3GB"`, `"2TB"`), "line 1: size: invalid value"},
		{with(`"3GB"`, `"3GB/s"`), "that is a speed"},
		{with(`"1Gbit"`, `1000`), "line 2: up: invalid value \"1000\": that could be bits or bytes"},
		{with(`1Gbit`, `100M`), "could be bits or bytes"},
		{with(`1Gbit`, `100mb/s`), "could be bits or bytes"},
		{with(`1Gbit`, `0Gbit`), "line 2: up: invalid value \"0Gbit\": write a speed from"},
		{with(`1Gbit`, `-1Gbit`), "line 2: up: invalid value"},
		{with(`"1Gbit"`, `inf`), "line 2: up: invalid value"},
		{with(`1Gbit`, `unlimited`), "an uplink needs a limit"},
		{with(`1Gbit`, `100kbit`), "line 1: this size needs at least 2.8 days"},
		{with("up", "down"), "line 3: this origin has no up"},
		{with("up", "uplink"), `line 2: unknown key "uplink"; did you mean up?`},
		{with("up", "place"), "line 2: place belongs under a [[site]]"},
		{with("[origin]\nplace = \"hq\"", ""), "line 6: the file ends with no origin"},
		{with("[origin]\nplace =", "origin ="), "line 3: origin is a table, not a value"},
		{with("[[site]]", "[[sites]]"), `line 5: unknown table "sites"`},
		{with("[[site]]", "[origin]"), "line 5: origin is already set on line 3"},
		{with(`"berlin"`, `12`), "line 6: place: it cannot be a number"},
		{with(`berlin`, `a//b`), "line 6: place: place \"a//b\" has an empty level"},
		{with("hosts = 4", ""), "line 5: this site has no hosts"},
		{with("hosts", "hsots"), `line 7: unknown key "hsots"; did you mean hosts?`},
		{with("hosts", "machines"), `line 7: unknown key "machines"; the keys here are place, hosts`},
		{with("4", "0"), "line 7: hosts: invalid value \"0\": write a whole number from 1 to 10000"},
		{with("4", "2.5"), "line 7: hosts: invalid value"},
		{with("4", "[4]"), "line 7: hosts: it cannot be a list; write it like hosts = 20"},
		{smallPlan + "hosts = 5", "line 8: hosts is already set on line 7"},
		{smallPlan + "size = '1GB'", "line 8: size belongs at the top of the file"},
		{smallPlan + "price = nan", "line 8: price: invalid value"},
		{smallPlan + "price = -1", "line 8: price: invalid value"},
		{smallPlan + "price = 1e999", "line 8: price: invalid value"},
		{smallPlan + "price = '0,02'", "line 8: price: invalid value"},
		{smallPlan + "[[site]]\nhosts = 1\nplace = 'Berlin'", "line 10: site berlin is already on line 6"},
		{smallPlan + "[[site]]\nplace = 'x'\nhosts = 9997", "line 10: this makes 10001 hosts"},
		{smallPlan + "price = '$1'\n[[site]]\nplace = 'x'\nhosts = 1\nprice = '€1'", "line 12: this price is in € and another in $"},
		{smallPlan + manySites.String(), "line 773: a plan has at most 256 sites"},
		{"arrival = 30\n" + smallPlan, "line 1: arrival: invalid value \"30\": write a time"},
		{"piece-length = '1MB'\n" + smallPlan, "use a power of two"},
		{"piece-length = '16KiB'\n" + smallPlan, `line 1: this makes 183106 pieces, and the limit for so many hosts is 65536; set piece-length = "64KiB"`},
		{strings.NewReplacer("3GB", "1TB", "4", "10000").Replace(smallPlan), "plan a smaller size or fewer hosts"},
	} {
		if _, err := Parse("p.toml", []byte(c.file)); err == nil || !strings.HasPrefix(err.Error(), "p.toml line ") || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.200q: got %v, want %s", c.file, err, c.want)
		}
	}
}

func TestParseKeepsValuesAndLines(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lines := []string{`size = "1GB"`, `up = "8Mbit"`, `origin = { place = "hq" }`}
		var want []sim.Group
		for _, name := range rapid.SliceOfNDistinct(rapid.StringMatching(`[a-z]{1,8}`), 1, 8, rapid.ID).Draw(t, "places") {
			g := sim.Group{Place: place.Place{Network: name}, Hosts: rapid.IntRange(1, 1000).Draw(t, "hosts"), Up: 8 * world.Mbit}
			g.Price = rapid.Float64Range(0, 10).Draw(t, "price")
			keys := []string{fmt.Sprintf("place = %q", name), fmt.Sprint("hosts = ", g.Hosts), fmt.Sprintf("price = %v", g.Price), "", "# note"}
			if mbit := rapid.IntRange(0, 9999).Draw(t, "up"); mbit > 0 {
				g.Up, keys = world.Rate(mbit)*world.Mbit, append(keys, fmt.Sprintf("up = '%d Mbit/s'", mbit))
			}
			lines = append(append(lines, "[[site]]"), rapid.Permutation(keys).Draw(t, "order")...)
			want = append(want, g)
		}
		lineEnd := rapid.SampledFrom([]string{"\n", "\r\n"}).Draw(t, "line end")
		if got, err := Parse("p.toml", []byte(strings.Join(lines, lineEnd))); err != nil || !reflect.DeepEqual(got.Sites, want) {
			t.Fatalf("got %v, %v; want %v", got.Sites, err, want)
		}

		wrong := rapid.IntRange(0, len(lines)-1).Draw(t, "wrong line")
		lines[wrong] = rapid.SampledFrom([]string{"prize = 1", "down = 5", "border = true", "what?", "[sight]"}).Draw(t, "mistake")
		_, err := Parse("p.toml", []byte(strings.Join(lines, lineEnd)))
		if err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("p.toml line %d: ", wrong+1)) {
			t.Fatalf("line %d is wrong, and got %v", wrong+1, err)
		}
	})
}

func FuzzParsePlan(f *testing.F) {
	f.Add([]byte(Example))
	f.Add([]byte("size = '1TB'\nup = '1kbit'\norigin.place = 'a'\nsite = [[{place = 'a', hosts = 1}]]"))
	named := regexp.MustCompile(`^p\.toml( line [1-9]\d*)?: `)
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse("p.toml", data)
		switch {
		case err != nil && !named.MatchString(err.Error()):
			t.Errorf("%v does not name the file", err)
		case err == nil && (p.Floor() < 500*time.Nanosecond || p.Floor() > maxFloor || p.Hosts() > maxHosts):
			t.Errorf("%+v is out of bounds", p)
		}
	})
}
