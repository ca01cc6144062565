package ipfilter

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func TestForms(t *testing.T) {
	for want, lists := range map[string][]string{
		"10.0.0.8 10.0.0.15": {
			"Some Org:10.0.0.8-10.0.0.15",
			"a: b, c-d #1; e:10.0.0.8 - 10.0.0.15",
			"1.2.3.4, spam:10.0.0.8-10.0.0.15",
			"Soci\xe9t\xe9:10.0.0.8-10.0.0.15\r\n\x1a",
			`"Org, Inc:10.0.0.8-10.0.0.15",,`,
			"010.000.000.008 - 010.000.000.015 , 000 , see:1.1.1.1-1.1.1.2",
			"10.0.0.8 , 10.0.0.15 , 127 , name",
			"10.0.0.8-10.0.0.15,0,a\n10.0.0.16-10.0.0.20,128,allowed\n10.0.0.0,10.0.0.7,255",
			"10.0.0.8\t10.0.0.15\t64500",
			"10.0.0.8-10.0.0.15,127.0,a\n10.0.0.16-10.0.0.20,200.0,b\n10.0.0.0,10.0.0.7,+200\n10.0.0.0-10.0.0.7;2.00E+02",
			"10.0.0.8-10.0.0.15,Infinity", "10.0.0.8-10.0.0.15,NaN",
			"10.0.0.8 \u2013 10.0.0.15",
			"10.0.0.8/29", "10.0.0.9/29 # host bits", "10.0.0.8/29,200", "::ffff:10.0.0.8/125",
			"; Spamhaus\n; 10.0.0.0/8\n10.0.0.8/29 ; SBL1",
			"\ufeffBlocked on 2 May\n\nstart,end\n,,\n\"10.0.0.8\",\"10.0.0.15\"\n",
			";10.0.0.8;10.0.0.15",
			"// one\n10.0.0.8/30 // two\n\ufeff10.0.0.12/30",
			"\xff\xfe1\x000\x00.\x000\x00.\x000\x00.\x008\x00/\x002\x009\x00",
		},
		"10.0.0.8 10.0.0.8": {"10.0.0.8", "10.0.0.8,200", "::ffff:10.0.0.8", "10.0.0.8, a name"},
		"2001:db8::8 2001:db8::f": {
			"2001:db8::8/125", "2001:DB8::8-2001:db8::f", "2001:db8::8 - 2001:db8::f , 100 , x",
			"Some-Org, Inc:2001:db8::8-2001:db8::f", "abc:2001:db8::8-2001:db8::f", "bad:2001:db8::8-2001:db8::f",
		},
		"2001:2002:: 2003::":      {"2001:2002::-2003::", "name:2001:2002::-2003::"},
		"0.0.0.0 255.255.255.255": {"0.0.0.0/0"},
	} {
		a, b, _ := strings.Cut(want, " ")
		first, last := netip.MustParseAddr(a), netip.MustParseAddr(b)
		for _, list := range lists {
			set, err := Parse("list", []byte(list))
			if err != nil || set.BadRows != nil {
				t.Errorf("%q: %v, %v", list, set, err)
			} else if !set.Contains(first) || !set.Contains(last) || set.Contains(first.Prev()) || set.Contains(last.Next()) {
				t.Errorf("%q gave %v, want %s", list, set, want)
			}
		}
	}
}

func TestABadRowIsNamedAndTheOthersBlock(t *testing.T) {
	for _, row := range []string{
		"10.0.0", "words", "example.com", "feed:198-198", "feed:10.0.0.300-10.0.0.300", "feed:10.0.0.9-10.0.0.2",
		"10.0.0.2-2001:db8::1", "10.0.0.0/33", "<br>", "10.0.\x000.2", "\xff\xfe",
	} {
		list, err := Parse("list", []byte("# a\n10.0.0.1\n"+row+"\n10.0.0.7\n"))
		if err != nil {
			t.Errorf("%q: %v", row, err)
			continue
		}
		if len(list.BadRows) != 1 || list.BadRows[0].Line != 3 || list.Len() != 2 || !list.Contains(netip.MustParseAddr("10.0.0.7")) {
			t.Errorf("%q gave %v, with the bad rows %v", row, list.Set, list.BadRows)
		}
	}
}

func TestAFileThatIsNoListIsRefused(t *testing.T) {
	for list, want := range map[string]string{
		"# a\n\n10.0.0": `line 3: "10.0.0" is not an address`,
		"<html>\nYour address is\n10.0.0.1\n</html>":     "is a web page",
		strings.Repeat("example.com\n", 20) + "10.0.0.1": "20 of its 21 rows",
		"\x7fELF\x02\x01\x01\x00\x00\n":                  "not a text file",
		"1\x00.\x002\x00.\x003\x00.\x004\x00\n\x00":      "save it as plain UTF-8",
		"10.0.0.256":                 "is not an address",
		"10.0.0.0/33":                "is not an address",
		"10.0.0.1,10.0.0.300":        "is not an address",
		"name:10.0.0.1-10.0.":        "is not an address",
		"name:10.0.0.9-10.0.0.1":     "ends before it starts",
		"10.0.0.1-2001:db8::1":       "mixes IPv4 and IPv6",
		"":                           "lists no addresses",
		"Too many downloads":         "lists no addresses",
		"\xff\xff\xff\xffP2B\x03":    "P2B",
		"7z\xbc\xaf\x27\x1c\x00\x04": "7z",
	} {
		if _, err := Parse("list", []byte(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want %q", list, err, want)
		}
	}
}

func TestOnlyCommentsBlockNothing(t *testing.T) {
	if set, err := Parse("list", []byte("# none yet\n;\n")); err != nil || set.Len() != 0 {
		t.Errorf("got %v, %v", set, err)
	}
}

func TestARangeOfIPv6MayEndAmongMappedAddresses(t *testing.T) {
	for _, list := range []string{"::/80", ":: - ::ffff:255.255.255.255", "::ffff:0:0/95"} {
		set, err := Parse("list", []byte(list))
		if err != nil || !set.Contains(netip.MustParseAddr("::fffe:0:1")) || set.Contains(netip.MustParseAddr("10.0.0.1")) {
			t.Errorf("%q gave %v, %v", list, set, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a:1.2.3.4-1.2.3.5", "001.2.3.4 - 1.2.3.5 , 0 , a", "::/0", "::/80", "::ffff:0:0/95", "a:::1-::2", "# a\n;1.2.3.4/8"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse("list", data); err != nil && (!strings.HasPrefix(err.Error(), "list") || strings.ContainsAny(err.Error(), "\n\x1b")) {
			t.Errorf("the error is %q", err)
		}
		r, _, err := parseRow(string(data))
		if err != nil {
			return
		}
		if again, _, err := parseRow(fmt.Sprintf("%s - %s , 0", r.First, r.Last)); err != nil || again != r {
			t.Errorf("%v came back as %v, %v", r, again, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	var list []byte
	for i := range 500_000 {
		list = fmt.Appendf(list, "Some Organisation, Inc:%d.%d.%d.0-%[1]d.%[2]d.%[3]d.99\n", 1+i>>16, byte(i>>8), byte(i))
	}
	for b.Loop() {
		if _, err := Parse("list", list); err != nil {
			b.Fatal(err)
		}
	}
}
