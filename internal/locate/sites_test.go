package locate

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func siteOf(s *Sites, addr string) string {
	site, _ := s.Lookup(netip.MustParseAddr(addr))
	return site.String()
}

func TestSitesAsPeopleSaveThem(t *testing.T) {
	for _, c := range []struct{ name, file string }{
		{"plain", "10.1.0.0/16,köln\n10.2.0.0/16,aws/eu/a"},
		{"Excel", "\ufeffPrefix,Site\r\n10.1.0.0/16,Köln\r\n10.2.0.0/16,aws/eu/a\r\n,\r\n"},
		{"semicolons", "Sites, by prefix;;\n\nIP range;Site name;Note\n10.1.0.0/16;köln;a, b\n10.2.0.0/16;aws/eu/a;"},
		{"tabs", "10.1.0.0/16\tköln\t\n10.2.0.0/16\taws/eu/a\tx,y"},
		{"stated separator", "sep=!\r10.1.0.0/16!köln\r10.2.0.0/16!aws/eu/a"},
		{"quotes", `"10.1.0.0/16" , "köln","two ""long""` + "\nlines\"\n'10.2.0.0/16',“aws/eu/a”,5\" rack"},
		{"comments", "# \"ours\n10.1.0.0/16,köln # hall 1, 2\n  # 10.1.2.0/24,old\n10.2.0.0/16,aws/eu/a"},
		{"title and no header", "Our sites\n10.1.0.0/16,köln\n10.2.0.0/16,aws/eu/a"},
		{"title of two cells", "Exported,1.2.2024\nprefix,site\n10.1.0.0/16,köln\n10.2.0.0/16,aws/eu/a"},
		{"columns in another order", ",name,site,cidr\n0,x,köln,10.1.0.0/16\n1,y,aws/eu/a,10.2.0.0/16"},
		{"site first and no header", "köln,10.1.0.0/16\naws/eu/a,10.2.0.0/16"},
		{"empty first column", ",10.1.0.0/16,köln\n,10.2.0.0/16,aws/eu/a"},
		{"two files joined", "prefix,site\n10.1.0.0/16,köln\n\ufeffprefix,site\n10.2.0.0/16,aws/eu/a\n10.1.0.0/16,KÖLN"},
		{"pasted", "\u00a010.1.9.9/16\u200b,ko\u0308ln\n::ffff:10.2.0.0/112,aws / eu / a"},
		{"code page in a note", "10.1.0.0/16,köln,S\xfcd\n10.2.0.1,aws/eu/a"},
	} {
		s, err := ParseSites("sites.csv", []byte(c.file))
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
			continue
		}
		got := [...]string{siteOf(s, "10.1.2.3"), siteOf(s, "::ffff:10.2.0.1"), siteOf(s, "10.3.0.1")}
		if want := [...]string{"köln", "aws/eu/a", ""}; got != want {
			t.Errorf("%s: got %q, want %q", c.name, got, want)
		}
	}
}

func TestSitesErrors(t *testing.T) {
	const good = "10.9.0.0/16,paris\n"
	for _, c := range []struct{ file, want string }{
		{"10.1.0/16,berlin\n" + good, `sites.csv line 1: "10.1.0/16" is not a prefix; write it like 10.1.0.0/16`},
		{"lO.l.O.O,berlin\n" + good, `line 1: "lO.l.O.O" is not a prefix`},
		{"10.1.0/16,berlin\nprefix,site\n" + good, `line 1: "10.1.0/16" is not a prefix`},
		{"10.1.0.0/16 berlin\n" + good, `line 1: "10.1.0.0/16 berlin" is not a prefix and a site`},
		{"1,10.1.0.0/16,berlin", `line 1: "1" is not a prefix`},
		{"Netz,Standort\n" + good, "name the columns prefix and site"},
		{"sep=,\n\n" + good + "10.1.0.0/33,berlin", `line 4: "10.1.0.0/33" is not a prefix`},
		{good + "10.1.0.0/16", "line 2: 10.1.0.0/16 has no site"},
		{good + "10.1.0.0/16,a/b/c/d", `line 2: place "a/b/c/d" has 4 levels`},
		{good + "10.1.0.0/16,k\xf6ln", "save the file as CSV UTF-8"},
		{good + "10.9.1.1/16,rome", `line 2: 10.9.0.0/16 is in "rome" here but in "paris" on line 1`},
		{"10.1.0.0/16,berlin,\"note\n" + good, "line 1: a quote"},
		{"10.1.0.0/16,berlin,\"note\n10.2.0.0/16,\"rome\"", "line 1: a quote"},
		{"prefix,site\n", "sites.csv lists no sites"},
		{"PK\x03\x04\x14\x00", "not a text file"},
		{strings.Repeat("#", MaxSitesSize+1), "larger than 64 MiB"},
	} {
		if _, err := ParseSites("sites.csv", []byte(c.file)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %s", c.file, err, c.want)
		}
	}
}

func TestLoadSites(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sites.csv")
	if _, err := LoadSites(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a missing file: got %v", err)
	}
	if err := os.WriteFile(path, []byte("fe80::/64,hall #2"), 0o600); err != nil {
		t.Fatal(err)
	}
	if s, err := LoadSites(path); err != nil || siteOf(s, "fe80::1%eth0") != "hall #2" {
		t.Errorf("got %q, %v", siteOf(s, "fe80::1%eth0"), err)
	}
}

func TestLookupMatchesLinearScan(t *testing.T) {
	// Few byte values, so that prefixes nest and addresses hit them.
	addrs := rapid.Custom(func(t *rapid.T) netip.Addr {
		n := rapid.SampledFrom([]int{4, 16}).Draw(t, "length")
		addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 128}), n, n).Draw(t, "bytes"))
		return addr
	})
	prefixes := rapid.Custom(func(t *rapid.T) netip.Prefix {
		addr := addrs.Draw(t, "address")
		return netip.PrefixFrom(addr, rapid.IntRange(0, addr.BitLen()).Draw(t, "bits")).Masked()
	})
	rapid.Check(t, func(t *rapid.T) {
		listed := rapid.SliceOfNDistinct(prefixes, 1, 40, rapid.ID).Draw(t, "prefixes")
		format := rapid.SampledFrom([]string{"%s,s%d\n", "%s;S%d;x,y\r\n", "%s\ts%d\r", "\"%s\", \"s%d\"\n\n"}).Draw(t, "format")
		var file []byte
		for i, p := range listed {
			file = fmt.Appendf(file, format, p, i)
		}
		s, err := ParseSites("sites.csv", file)
		if err != nil {
			t.Fatal(err)
		}
		for _, addr := range rapid.SliceOfN(addrs, 20, 20).Draw(t, "addresses") {
			want, longest := "", -1
			for i, p := range listed {
				if p.Contains(addr) && p.Bits() > longest {
					want, longest = fmt.Sprint("s", i), p.Bits()
				}
			}
			if got := siteOf(s, addr.String()); got != want {
				t.Fatalf("%s is in %q, want %q", addr, got, want)
			}
		}
	})
}

func FuzzParseSites(f *testing.F) {
	f.Add([]byte("title\nprefix,site\n10.1.0.0/16,a/b # c\n"))
	f.Add([]byte("sep=;\r\"::ffff:1.2.3.4/100\";\"a\"\"\";\"\n\""))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := ParseSites("sites.csv", data)
		if err != nil {
			return
		}
		for prefix := range s.table.All() {
			if site, ok := s.Lookup(prefix.Addr()); !ok || !site.Known() {
				t.Errorf("%s is listed but has no site", prefix)
			}
		}
	})
}
