package routes

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"github.com/gosnmp/gosnmp"
)

func TestMIBRows(t *testing.T) {
	oneHop, twoHops, wide := []byte{2, 1, 0, 1}, []byte{2, 2, 0, 1, 0, 2}, []byte{2, 1, 0, 1, 0, 0}
	rows := mibRows{}
	for _, cell := range []struct {
		column, index string
		value         any
	}{
		{columnPath, "10.0.0.0.8.192.0.2.1", oneHop},
		{columnPath, "10.0.0.0.8.192.0.2.2", twoHops},
		{columnPath, "11.0.0.0.8.192.0.2.1", twoHops},
		{columnPath, "11.0.0.0.8.192.0.2.2", wide},
		{columnPath, "12.0.0.0.8.192.0.2.1", []byte{}},
		{columnPref, "10.0.0.0.8.192.0.2.2", 90},
		{columnPref, "11.0.0.0.8.192.0.2.2", 0},
		{columnPref, "12.0.0.0.8.192.0.2.1", absent},
		{columnPref, "13.0.0.0.8.192.0.2.1", 90},
		{columnCalcPref, "10.0.0.0.8.192.0.2.2", absent},
		{columnCalcPref, "12.0.0.0.8.192.0.2.1", 70},
		{columnBest, "10.0.0.0.8.192.0.2.1", 1},
		{columnBest, "10.0.0.0.8.192.0.2.2", isBest},
	} {
		check(t, rows.add(cell.column, gosnmp.SnmpPDU{Name: cell.column + "." + cell.index, Value: cell.value}))
	}
	table, err := rows.table()
	check(t, err)
	cfg, _ := logged(Config{})
	s := open(t, cfg)
	src := s.newSource("snmp test")
	src.table.Store(table)
	s.view.Store(&view{rater: s.view.Load().rater, sources: []*source{src}})
	expect(t, s, "10.0.0.1 11.0.0.1 12.0.0.1 13.0.0.1", "9097 10098 7099 0")
}

func TestAnUnreadableASPathCostsOnlyWhatItHides(t *testing.T) {
	long := func(hops byte, as ...byte) []byte { return append([]byte{2, hops}, bytes.Repeat(as, int(hops))...) }
	type ends struct{ hops, neighbour, origin uint32 }
	for name, c := range map[string]struct {
		segments []byte
		want     ends
	}{
		"cut at 255 octets":     {long(200, 0, 7)[:255], ends{200, 7, 0}},
		"cut at a whole number": {long(200, 0, 7)[:254], ends{200, 7, 0}},
		"cut, and wide":         {long(70, 0, 0, 0, 7)[:255], ends{70, 7, 0}},
		"long, but whole":       {long(126, 0, 7), ends{126, 7, 7}},
		"malformed":             {[]byte{9, 9, 9}, ends{1, 0, 0}},
		"empty, and padded":     {[]byte{0, 0}, ends{}},
	} {
		rows := mibRows{}
		check(t, rows.add(columnPath, gosnmp.SnmpPDU{Name: cellName(columnPath, 1), Value: c.segments}))
		check(t, rows.add(columnPref, gosnmp.SnmpPDU{Name: cellName(columnPref, 1), Value: 200}))
		check(t, rows.add(columnPath, gosnmp.SnmpPDU{Name: cellName(columnPath, 2), Value: []byte{2, 1, 0, 1}}))
		table, err := rows.table()
		check(t, err)
		r := table.improve(match{}, netip.MustParsePrefix("11.1.0.1/32"), nil).route
		if table.size() != 2 || r.Pref != 200 || (ends{r.Hops, uint32(r.Neighbour), uint32(r.Origin)}) != c.want {
			t.Errorf("%s: got %+v", name, r)
		}
	}

	rows := mibRows{}
	check(t, rows.add(columnPath, gosnmp.SnmpPDU{Name: cellName(columnPath, 1), Value: []byte("64500 64501")}))
	if _, err := rows.table(); err == nil || !strings.Contains(err.Error(), "malformed") {
		t.Errorf("an agent whose paths are all unreadable gives %v", err)
	}
}

func FuzzMIBRows(f *testing.F) {
	f.Add("10.0.0.0.8.192.0.2.1", []byte{2, 1, 0, 1})
	f.Add("10.0.0.0.33.192.0.2.1", []byte{9})
	f.Fuzz(func(t *testing.T, index string, segments []byte) {
		rows := mibRows{}
		if rows.add(columnPath, gosnmp.SnmpPDU{Name: columnPath + "." + index, Value: segments}) != nil {
			return
		}
		if table, err := rows.table(); err == nil {
			table.walk(func(prefix netip.Prefix, paths []path) {
				if !prefix.Addr().Is4() || len(paths) != 1 {
					t.Errorf("got %v to %s", paths, prefix)
				}
			})
		}
	})
}
