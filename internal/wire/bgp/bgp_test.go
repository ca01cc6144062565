package bgp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"pgregory.net/rapid"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func drawDestinations(t *rapid.T, f Family, d Dialect) (ours []Destination, theirs []gobgp.PathNLRI) {
	for range rapid.IntRange(1, 3).Draw(t, "prefixes") {
		addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.ByteMin(1), f.size(), f.size()).Draw(t, "address"))
		to := Destination{Prefix: netip.PrefixFrom(addr, rapid.IntRange(0, addr.BitLen()).Draw(t, "bits")).Masked()}
		if d.AddPath&f != 0 {
			to.PathID = rapid.Uint32().Draw(t, "id")
		}
		ours, theirs = append(ours, to), append(theirs, gobgp.PathNLRI{NLRI: must(gobgp.NewIPAddrPrefix(to.Prefix)), ID: to.PathID})
	}
	return ours, theirs
}

func TestUpdatesAreReadAsGobgpWritesThem(t *testing.T) {
	var u Update // It is reused, as in a session.
	rapid.Check(t, func(t *rapid.T) {
		d := Dialect{WideAS: true, AddPath: Family(rapid.IntRange(0, 3).Draw(t, "add-path"))}
		gone4, withdrawn := drawDestinations(t, IPv4, d)
		new4, announced := drawDestinations(t, IPv4, d)
		gone6, unreach := drawDestinations(t, IPv6, d)
		new6, reach := drawDestinations(t, IPv6, d)
		var segments []gobgp.AsPathParamInterface
		var hops int
		for _, kind := range rapid.SliceOfN(rapid.Uint8Range(1, 4), 0, 4).Draw(t, "segments") {
			segment := gobgp.NewAs4PathParam(kind, rapid.SliceOfN(rapid.Uint32Min(1), 1, 100).Draw(t, "members"))
			segments, hops = append(segments, segment), hops+segment.ASLen()
		}
		pref, med, tag := rapid.Uint32().Draw(t, "pref"), rapid.Uint32().Draw(t, "med"), rapid.Uint32().Draw(t, "community")
		attrs := []gobgp.PathAttributeInterface{
			gobgp.NewPathAttributeOrigin(0),
			must(gobgp.NewPathAttributeNextHop(netip.MustParseAddr("10.0.0.1"))),
			gobgp.NewPathAttributeAsPath(segments),
			gobgp.NewPathAttributeMultiExitDisc(med),
			gobgp.NewPathAttributeCommunities([]uint32{tag}),
			must(gobgp.NewPathAttributeMpReachNLRI(gobgp.RF_IPv6_UC, reach, netip.MustParseAddr("2001:db8::1"))),
			must(gobgp.NewPathAttributeMpUnreachNLRI(gobgp.RF_IPv6_UC, unreach)),
		}
		hasPref := rapid.Bool().Draw(t, "has pref")
		if hasPref {
			attrs = append(attrs, gobgp.NewPathAttributeLocalPref(pref))
		}
		options := &gobgp.MarshallingOption{AddPath: map[gobgp.Family]gobgp.BGPAddPathMode{}}
		for theirs, ours := range families {
			if d.AddPath&ours != 0 {
				options.AddPath[theirs] = gobgp.BGP_ADD_PATH_BOTH
			}
		}
		message := must(gobgp.NewBGPUpdateMessage(withdrawn, rapid.Permutation(attrs).Draw(t, "order"), announced).Serialize(options))

		kind, body, err := NewReader(bytes.NewReader(message)).Next()
		if err := errors.Join(err, u.Decode(body, d), u.Malformed); err != nil || kind != TypeUpdate {
			t.Fatal(kind, err)
		}
		if !slices.Equal(u.Withdrawn, append(gone4, gone6...)) || !slices.Equal(u.Announced, append(new4, new6...)) || u.EndOfRIB != 0 ||
			len(u.Path) != hops || u.MED != med || u.HasPref != hasPref || hasPref && u.Pref != pref || binary.BigEndian.Uint32(u.Communities) != tag {
			t.Fatalf("got %+v", u)
		}
	})
}

func TestPaths(t *testing.T) {
	const narrow = "4002 08 0203 0001 5ba0 5ba0 " // 1 AS_TRANS AS_TRANS
	for name, c := range map[string]struct {
		attrs             string
		want              Path
		neighbour, origin uint32
	}{
		"empty":             {"4002 00", nil, 0, 0},
		"a set":             {"4002 0c 0202 0001 0002 0102 0003 0004", Path{1, 2, 0}, 1, 2},
		"a set of one":      {"4002 08 0201 0001 0101 0003", Path{1, 3}, 1, 3},
		"a confederation":   {"4002 0e 0302 0007 0008 0401 0009 0201 0001", Path{1}, 1, 1},
		"AS4_PATH":          {narrow + "c011 0a 0202 00010000 00020000", Path{1, 1 << 16, 2 << 16}, 1, 2 << 16},
		"a longer AS4_PATH": {"4002 04 0201 0001 c011 0a 0202 00010000 00020000", Path{1}, 1, 1},
		"a bad AS4_PATH":    {narrow + "c011 03 0202 00", Path{1, asTrans, asTrans}, 1, 0},
		"an old aggregator": {narrow + "c011 06 0201 00010000 c007 06 0001 0a000001 c012 08 00010000 0a000001", Path{1, asTrans, asTrans}, 1, 0},
		"a bad aggregator":  {narrow + "c011 06 0201 00010000 c007 02 0001 c012 08 00010000 0a000001", Path{1, asTrans, 1 << 16}, 1, 1 << 16},
		"an empty segment":  {narrow + "c011 08 0200 0201 00010000", Path{1, asTrans, asTrans}, 1, 0},
		"twice":             {"4002 04 0201 0001 4002 04 0201 0002", Path{1}, 1, 1},
	} {
		var a Attrs
		err := a.Decode(unhex(t, c.attrs), false)
		if neighbour, origin := a.Path.Ends(); err != nil || !slices.Equal(a.Path, c.want) || neighbour != c.neighbour || origin != c.origin {
			t.Errorf("%s: got %v from %d to %d, and %v", name, a.Path, neighbour, origin, err)
		}
	}
}

// updateOf returns the body of an UPDATE that withdraws nothing.
func updateOf(t *testing.T, attrs, prefixes string) []byte {
	list := unhex(t, attrs)
	return slices.Concat(binary.BigEndian.AppendUint16([]byte{0, 0}, uint16(len(list))), list, unhex(t, prefixes))
}

const (
	someOrigin  = "4001 01 00 "
	somePath    = "4002 04 0201 0001 "
	someNextHop = "4003 04 0a000001 "
	mandatory   = someOrigin + somePath + someNextHop
	someReach   = "800e 17 0002 01 10 20010db8000000000000000000000001 00 08 20 "
)

func TestBadAttributesWithdraw(t *testing.T) {
	for name, c := range map[string]struct {
		attrs, prefixes string
		withdrawn       bool
	}{
		"sound":                        {mandatory, "08 0a", false},
		"sound, with its own next hop": {someOrigin + somePath + someReach, "", false},
		"a bad one that is not read":   {mandatory + "c010 01 00", "08 0a", false},
		"a partial one":                {mandatory + "e008 04 00010001", "08 0a", false},
		"a short preference":           {mandatory + "4005 02 0001", "08 0a", true},
		"one that runs over":           {mandatory + "4005 04 00", "08 0a", true},
		"a stray byte":                 {someReach + someOrigin + somePath + "40", "", true},
		"no origin":                    {somePath + someNextHop, "08 0a", true},
		"no path":                      {someOrigin + someReach, "", true},
		"no next hop":                  {someOrigin + somePath, "08 0a", true},
		"none at all":                  {"", "08 0a", true},
		"an undefined origin":          {"4001 01 03" + somePath + someNextHop, "08 0a", true},
		"an empty segment":             {someOrigin + "4002 02 0200" + someNextHop, "08 0a", true},
		"a long next hop":              {someOrigin + somePath + "4003 05 0a00000100", "08 0a", true},
		"a transitive MED":             {mandatory + "c004 04 00000001", "08 0a", true},
		"no communities":               {mandatory + "c008 00", "08 0a", true},
	} {
		var u Update
		err := u.Decode(updateOf(t, c.attrs, c.prefixes), Dialect{})
		if err != nil || len(u.Announced)+len(u.Withdrawn) != 1 || len(u.Withdrawn) == 1 != c.withdrawn || u.Malformed != nil != c.withdrawn {
			t.Errorf("%s: got %+v and %v", name, u, err)
		}
	}
}

func TestUpdatesThatHideTheirPrefixesEndTheSession(t *testing.T) {
	for name, c := range map[string]struct {
		body []byte
		want Code
	}{
		"cut off":                   {unhex(t, "0005 00"), Code{3, 1}},
		"a long prefix":             {updateOf(t, mandatory, "21 0a00000000"), Code{3, 10}},
		"a short withdrawal":        {unhex(t, "0002 18 0a 0000"), Code{3, 10}},
		"a fault, and no prefix":    {updateOf(t, mandatory+"4005 02 0001", ""), Code{3, 1}},
		"an overrun, and no prefix": {updateOf(t, "4005 04", ""), Code{3, 1}},
		"two lists":                 {updateOf(t, mandatory+someReach+someReach, ""), Code{3, 1}},
		"an empty list":             {updateOf(t, "800f 00", ""), Code{3, 9}},
		"a transitive list":         {updateOf(t, "c00f 03 0002 01", ""), Code{3, 9}},
		"an IPv4 next hop for IPv6": {updateOf(t, mandatory+"800e 0b 0002 01 04 0a000001 00 08 20", ""), Code{3, 9}},
	} {
		err := new(Update).Decode(c.body, Dialect{})
		if fault, _ := errors.AsType[Fault](err); fault.Code != c.want {
			t.Errorf("%s: got %v with code %v, want %v", name, err, fault.Code, c.want)
		}
	}
}

func TestANotificationRepeatsTheBadField(t *testing.T) {
	for header, want := range map[string]string{
		"0012 02": "0102 0012", "0016 02": "0102 0016", "0014 04": "0102 0014", "1001 01": "0102 1001", "0013 09": "0103 09",
	} {
		_, _, err := NewReader(bytes.NewReader(slices.Concat(marker, unhex(t, header)))).Next()
		if fault, _ := errors.AsType[Fault](err); !bytes.Equal(fault.Notification()[HeaderSize:], unhex(t, want)) {
			t.Errorf("%s: got %x for %v, want %s", header, fault.Notification()[HeaderSize:], err, want)
		}
	}
}

func TestEndOfRIB(t *testing.T) {
	for theirs, ours := range families {
		message := EndOfRIB(ours)
		if is, family := must(gobgp.ParseBGPMessage(message)).Body.(*gobgp.BGPUpdate).IsEndOfRib(); !is || family != theirs {
			t.Errorf("gobgp reads our End-of-RIB for %v as %v, %v", theirs, is, family)
		}
		var u Update
		if err := u.Decode(message[HeaderSize:], Dialect{}); err != nil || u.EndOfRIB != ours {
			t.Errorf("got %+v and %v", u, err)
		}
	}
}

func TestAgree(t *testing.T) {
	us := Offer{AS: 64500, ID: netip.MustParseAddr("10.0.0.1"), Hold: time.Minute}
	them := Offer{AS: 4200000000, ID: netip.MustParseAddr("10.0.0.2"), Hold: 9 * time.Second}
	for body, want := range map[string]Terms{
		hex.EncodeToString(must(them.Message())[HeaderSize:]):       {4200000000, 9 * time.Second, IPv4 | IPv6, Dialect{WideAS: true}, true},
		"04 0001 0000 0a000002 00":                                  {1, 0, IPv4, Dialect{}, false},
		"04 0001 00b4 0a000002 0e 020c 0104 00020001 4504 00020103": {1, time.Minute, IPv6, Dialect{AddPath: IPv6}, false},
	} {
		if got, err := us.Agree(unhex(t, body)); err != nil || got != want {
			t.Errorf("%s: got %+v and %v, want %+v", body, got, err, want)
		}
	}
	for body, want := range map[string]string{
		"03 0001 00b4 0a000002 00":                    "0201 0004",
		"04 fbf4 00b4 0a000001 00":                    "0203",
		"04 0001 00b4 0a000002 03 0101 00":            "0204",
		"04 0001 0001 0a000002 00":                    "0206",
		"04 0001 00b4 0a000002 08 0206 0104 00010080": "0207 0104 00010001 0104 00020001",
	} {
		_, err := us.Agree(unhex(t, body))
		if fault, _ := errors.AsType[Fault](err); !bytes.Equal(fault.Notification()[HeaderSize:], unhex(t, want)) {
			t.Errorf("%s: got %x for %v, want %s", body, fault.Notification()[HeaderSize:], err, want)
		}
	}
}

func FuzzStream(f *testing.F) {
	offer := Offer{AS: 1, ID: netip.MustParseAddr("10.0.0.1")}
	f.Add(slices.Concat(must(offer.Message()), EndOfRIB(IPv4|IPv6), Shutdown.Notification()), true, uint8(0))
	f.Add(Frame(TypeUpdate, unhex(f, "0002 080b 0010 4002 04 0201 0001 c011 06 0201 00010000 08 0a")), false, uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, wide bool, addPath uint8) {
		var u Update
		for r := NewReader(bytes.NewReader(data)); ; {
			_, body, err := r.Next()
			if err != nil {
				return
			}
			_, _ = offer.Agree(body)
			_ = Reason(body)
			if u.Decode(body, Dialect{wide, Family(addPath)}) != nil {
				continue
			}
			for _, to := range slices.Concat(u.Withdrawn, u.Announced) {
				if !to.Prefix.IsValid() || to.Prefix != to.Prefix.Masked() {
					t.Errorf("got %v", to)
				}
			}
		}
	})
}

func TestSalvagedPathsKeepTheirLengthAndNameNoOrigin(t *testing.T) {
	for segments, want := range map[string]struct{ hops, neighbour uint32 }{
		"\x02\x05\x00\x07\x00\x08\x00":             {5, 7},
		"\x02\x01\x00\x07\x02":                     {2, 7},
		"\x02\x01\x00\x07\x01\x09\x00\x08":         {2, 7},
		"\x03\x01\x00\x06\x02\x03\x00\x07":         {3, 7},
		"\x02\x01\x00\x07\x09\x01\x00\x08\x02\x00": {2, 7},
		"": {1, 0},
	} {
		p := SalvagePath([]byte(segments), false)
		if neighbour, origin := p.Ends(); len(p) != int(want.hops) || neighbour != want.neighbour || origin != 0 {
			t.Errorf("%x gives %v", segments, p)
		}
	}
}
