package mrt

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"hither/internal/wire/bgp"
	"hither/internal/wire/mrt/mrttest"
)

// A recorder is a Handler that records its calls.
type recorder []string

func (d *recorder) Table(f bgp.Family) { *d = append(*d, fmt.Sprint("table ", f)) }
func (d *recorder) Down(p Peer)        { *d = append(*d, fmt.Sprint("down ", p)) }

func (d *recorder) Entry(p Peer, to bgp.Destination, a *bgp.Attrs) error {
	*d = append(*d, fmt.Sprint("entry ", p, to, a.Path))
	return nil
}

func (d *recorder) Update(p Peer, u *bgp.Update) error {
	*d = append(*d, fmt.Sprint("update ", p, u.Withdrawn, u.Announced))
	return nil
}

func read(records ...[]byte) (d recorder, err error) {
	err = Read(bytes.NewReader(slices.Concat(records...)), &d)
	return d, err
}

var (
	short = mrttest.Path{Peer: 1, AS: "1"}
	story = [][]byte{
		mrttest.Index(),
		mrttest.RIB("10.0.0.0/8", short),
		mrttest.Record(11, 0, []byte("OSPF")),
		mrttest.RIB("2001:db8::/32", mrttest.Path{Peer: 2, ID: 7, AS: "(9) 4200000000 {2,3}"}),
		mrttest.Message(1, mrttest.Withdraw("10.0.0.0/8", 0)),
		mrttest.MessageWithIDs(2, mrttest.Announce("2001:db8::/32", mrttest.Path{ID: 8})),
		mrttest.Down(2),
		mrttest.Index(),
		mrttest.RIB("11.0.0.0/8", short),
	}
	told = recorder{
		"table 1", "entry 1 {10.0.0.0/8 0} [1]",
		"table 2", "entry 2 {2001:db8::/32 7} [4200000000 0]",
		"update 1 [{10.0.0.0/8 0}] []",
		"update 2 [] [{2001:db8::/32 8}]",
		"down 2",
		"table 1", "entry 1 {11.0.0.0/8 0} [1]",
	}
)

func TestRead(t *testing.T) {
	if got, err := read(story...); err != nil || !slices.Equal(got, told) {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestOldTablesStartWhereTheirNumberingDoes(t *testing.T) {
	var records [][]byte
	for _, sequence := range []int{0, 0, 1, 65535, 0, 1, 0} {
		records = append(records, mrttest.Entry(sequence, "10.0.0.0/8", short))
	}
	got, err := read(records...)
	if err != nil || len(got) != 9 || got[0] != "table 1" || got[7] != "table 1" {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestEveryCutGivesTheWholeRecords(t *testing.T) {
	for n := 1; n < len(story); n++ {
		whole := slices.Concat(story[:n]...)
		want, _ := read(whole)
		for cut := 1; cut < len(story[n]); cut++ {
			got, err := read(whole, story[n][:cut])
			damage, ok := errors.AsType[*Damage](err)
			if !ok || *damage != (Damage{Record: n + 1, Offset: int64(len(whole)), Cause: errCutOff, CutOff: true}) || !slices.Equal(got, want) {
				t.Fatalf("%d bytes into record %d: got %q and %v", cut, n+1, got, err)
			}
		}
	}
}

func TestABadRecordCostsOnlyItself(t *testing.T) {
	stranger := mrttest.RIB("12.0.0.0/8", mrttest.Path{Peer: mrttest.Peers}, short)
	got, err := read(story[0], stranger, mrttest.Record(13, 2, []byte{0, 0, 0, 0, 33}), story[1])
	const want = "record 2 at byte 852: peer 64 is not in the index, and 1 more are bad"
	if len(got) != 3 || err == nil || err.Error() != want {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for _, data := range []string{"", "x", "TABLE_DUMP2|1486801684|B|0.0.0.0|0|0.0.0.0/0", strings.Repeat("\x00", 99), string(story[2]), string(story[0][:20])} {
		if got, err := read([]byte(data)); !errors.Is(err, ErrNotMRT) || len(got) != 0 {
			t.Errorf("%q: got %q and %v", data, got, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(slices.Concat(story...))
	f.Add(mrttest.Entry(0, "10.0.0.0/8", short))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, _ := read(data); strings.Contains(strings.Join(got, " "), "invalid") {
			t.Errorf("got %q", got)
		}
	})
}
