package routes

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"hither/internal/core/rating"
	"hither/internal/wire/mrt/mrttest"
)

func needBgpdump(t testing.TB) {
	t.Helper()
	if _, err := exec.LookPath("bgpdump"); err != nil {
		t.Skip("needs Debian package bgpdump")
	}
}

// A printedPath is a line of bgpdump -m.
type printedPath struct {
	peer, id        string
	pref, hops, med uint64
}

// A printedTable is the table that the lines of bgpdump -m describe. It is built by code that
// shares nothing with the product.
type printedTable map[netip.Prefix][]printedPath

var (
	confederation = regexp.MustCompile(`\([^)]*\)|\[[^\]]*\]`)
	asSet         = regexp.MustCompile(`\{[^}]*\}`)
)

// readPrinted returns the table, and every prefix that was ever in it.
func readPrinted(t *testing.T, file string) (table printedTable, seen []netip.Prefix) {
	out, err := exec.Command("bgpdump", "-m", file).Output()
	if len(out) == 0 {
		t.Fatalf("bgpdump printed nothing: %v", err)
	}
	table = printedTable{}
	var first string // the prefix and peer with which a dump starts
	for line := range strings.Lines(string(out)) {
		f := strings.Split(strings.TrimSpace(line), "|")
		if f[2] == "STATE" {
			for prefix := range table {
				if f[5] == "6" {
					table[prefix] = slices.DeleteFunc(table[prefix], func(p printedPath) bool { return p.peer == f[3] })
				}
			}
			continue
		}
		prefix, p := netip.MustParsePrefix(f[5]).Masked(), printedPath{peer: f[3]}
		if strings.HasSuffix(f[0], "_AP") {
			p.id = f[6]
			f = slices.Delete(f, 6, 7)
		}
		seen = append(seen, prefix)
		if f[2] != "B" {
			table[prefix] = slices.DeleteFunc(table[prefix], func(old printedPath) bool { return old.peer == p.peer && old.id == p.id })
		} else if start := fmt.Sprint(prefix, p); first == "" || first == start {
			first = start
			clear(table)
		}
		if f[2] != "W" {
			p.hops = uint64(len(strings.Fields(asSet.ReplaceAllString(confederation.ReplaceAllString(f[6], " "), " set "))))
			p.pref, _ = strconv.ParseUint(f[9], 10, 32)
			p.med, _ = strconv.ParseUint(f[10], 10, 32)
			p.pref = cmp.Or(p.pref, 70)
			table[prefix] = append(table[prefix], p)
		}
	}
	slices.SortFunc(seen, netip.Prefix.Compare)
	return table, slices.Compact(seen)
}

// rate is the reference rating. Its limits are 1000 for the preference, 255 for the hops and 2^32-1 for
// the MED. It follows figure 2 of the paper that package rating cites.
func (table printedTable) rate(addr netip.Addr, withMED bool) uint64 {
	const maxAS, maxMED = 255, 1<<32 - 1
	for bits := addr.BitLen(); bits >= 0; bits-- {
		paths := table[netip.PrefixFrom(addr, bits).Masked()]
		if len(paths) == 0 {
			continue
		}
		p := slices.MinFunc(paths, func(a, b printedPath) int {
			return cmp.Or(cmp.Compare(b.pref, a.pref), cmp.Compare(a.hops, b.hops), cmp.Compare(a.med, b.med))
		})
		if withMED {
			return p.pref*(maxAS+1)*(maxMED+1) + (maxAS-p.hops)*(maxMED+1) + maxMED - p.med
		}
		return p.pref*(maxAS+1) + maxAS - p.hops
	}
	return 0
}

// checkAgainstBgpdump rates the start of each prefix, and the address before it.
func checkAgainstBgpdump(t *testing.T, file string) {
	want, prefixes := readPrinted(t, file)
	cfg := Config{Files: []string{file}, Policy: rating.Policy{Scale: rating.Scale{MaxPref: 1000, MaxAS: 255, MaxMED: 1<<32 - 1}, DefaultPref: 70}}
	s := open(t, cfg)
	for _, cfg.Policy.MED = range []bool{false, true} {
		check(t, s.Reconfigure(cfg))
		for _, prefix := range prefixes {
			for _, addr := range []netip.Addr{prefix.Addr(), prefix.Addr().Prev()} {
				if got, want := s.Rate(addr).Rating, want.rate(addr, cfg.Policy.MED); uint64(got) != want {
					t.Fatalf("%s with MED %v is rated %d, want %d", addr, cfg.Policy.MED, got, want)
				}
			}
		}
	}
	t.Logf("%d prefixes", len(prefixes))
}

func TestRatingsEqualBgpdumps(t *testing.T) {
	needBgpdump(t)
	for name, records := range map[string][][]byte{
		"table": {
			mrttest.Entry(0, "10.0.0.0/8", route{Peer: 1, AS: "1 2 3", MED: 5}),
			mrttest.Entry(1, "10.0.0.0/8", route{Peer: 2, AS: "4 {5,6,7}", MED: 9}),
			mrttest.Entry(2, "10.1.0.0/16", route{Peer: 1, AS: "1", Pref: 60}),
		},
		"two tables and updates": {
			mrttest.Index(),
			mrttest.RIB("9.0.0.0/8", route{AS: "1"}),
			mrttest.RIB("12.0.0.0/8", route{AS: "1"}),
			mrttest.Index(),
			mrttest.RIB("9.0.0.0/8", route{AS: "1 2"}),
			mrttest.RIB("10.0.0.0/8", route{Peer: 1, AS: "1"}, route{Peer: 2, AS: "(8 9) 1 2", Pref: 90, MED: 7}, route{Peer: 3, AS: "3 4", Pref: 90, MED: 3}),
			mrttest.RIB("10.1.0.0/16", route{Peer: 1, ID: 1, AS: "1 2 3"}, route{Peer: 1, ID: 2, AS: "4200000000"}),
			mrttest.RIB("10.2.0.0/16", route{Peer: 4, AS: "4", Pref: 300}),
			mrttest.RIB("2001:db8::/32", route{Peer: 1, AS: "1 {2,3}"}),
			mrttest.MessageWithIDs(1, mrttest.Withdraw("10.1.0.0/16", 2)),
			mrttest.Message(2, mrttest.Announce("2001:db8:1::/48", route{AS: "2", Pref: 200})),
			mrttest.Message(2, mrttest.Announce("2001:db8:1::/48", route{AS: "2 3"})),
			mrttest.Down(4),
		},
	} {
		t.Run(name, func(t *testing.T) {
			checkAgainstBgpdump(t, writeDump(t, filepath.Join(t.TempDir(), "rib"), records...))
		})
	}
}

func TestRealTablesEqualBgpdumps(t *testing.T) {
	const data = "../../../../../shared/data/bgp/"
	if _, err := os.Stat(data); err != nil {
		t.Skip("no real tables at ", data)
	}
	needBgpdump(t)
	for _, pattern := range []string{"bgpdump/*.gz", "mrtparse/*", "routeviews/rib.*"} {
		files, _ := filepath.Glob(data + pattern)
		if len(files) == 0 {
			t.Errorf("no file is like %s", pattern)
		}
		for _, file := range files {
			t.Run(filepath.Base(file), func(t *testing.T) {
				t.Parallel()
				checkAgainstBgpdump(t, file)
			})
		}
	}
}
