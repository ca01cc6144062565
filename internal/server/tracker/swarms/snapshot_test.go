package swarms

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/base/atomicfile"
	"hither/internal/core/index"
	"hither/internal/core/place"
)

// golden is what testdata/v1.snapshot holds.
var golden = []index.Entry{
	{
		Hash: hashOf(1), Addr: addrOf(1), Seen: 1_800_000_000, Seed: true, Completed: 3,
		Site: place.Place{Network: "as64500", Area: "north", PoP: "turin"}, Geo: place.Geo{Continent: "EU", Country: "IT", Region: "IT-21"},
	},
	{
		Hash: hashOf(1), Addr: addrOf(2), Seen: 1_799_999_990, Progress: 513, Completed: 3,
		Site: place.Place{Network: "zürich"}, Link: index.Link{To: addrOf(1), Since: 1_799_999_900, Seed: true},
	},
	{Hash: hashOf(2), Addr: netip.MustParseAddrPort("[2001:db8::1]:51413"), Seen: 1_799_999_000},
	{
		Hash: hashOf(2), Addr: netip.MustParseAddrPort("[2001:db8:1::1]:1"), Seen: 1_799_999_000,
		Site: place.Place{Network: "berlin"}, Link: index.Link{To: netip.MustParseAddrPort("[2001:db8::1]:51413"), Since: 1_799_999_000},
	},
}

func goldenFile() []byte { return must(os.ReadFile("testdata/v1.snapshot")) }

// withSnapshot returns a config whose snapshot holds data, or is absent for nil.
func withSnapshot(t *testing.T, data []byte) Config {
	cfg := config()
	cfg.Snapshot = filepath.Join(t.TempDir(), "swarms")
	if data != nil {
		check(t, os.WriteFile(cfg.Snapshot, data, 0o600))
	}
	return cfg
}

// goldenV2 is what testdata/v2.snapshot holds.
var goldenV2 = append(slices.Clone(golden),
	index.Entry{Hash: hashOf(3), Addr: addrOf(3), Seen: 1_800_000_000, Seed: true, Completed: 1, Client: index.ClientID{1, 2, 3, 4, 5}, Completion: index.Counted},
	index.Entry{Hash: hashOf(4), Seen: 1_799_990_000, Gone: true, Completed: 7},
)

func TestEveryVersionOpensWhole(t *testing.T) {
	latest := must(os.ReadFile("testdata/v2.snapshot"))
	for file, want := range map[string][]index.Entry{string(goldenFile()): golden, string(latest): goldenV2} {
		if got := start(t, withSnapshot(t, []byte(file)), &clock{}).all(); !slices.Equal(got, want) {
			t.Errorf("read %+v", got)
		}
	}
	var written bytes.Buffer
	check(t, writeSnapshot(&written, slices.Chunk(goldenV2, 1)))
	if !bytes.Equal(written.Bytes(), latest) {
		t.Errorf("wrote %x", written.Bytes())
	}
}

func TestARestartRestoresAllButTheExpired(t *testing.T) {
	cfg, c := withSnapshot(t, nil), &clock{}
	cfg.Snapshot = filepath.Join(cfg.Snapshot, "new", "folder")
	first := start(t, cfg, c)
	first.announce(leecher(1000, 0, "a"))
	c.pass(lifetime / 2)
	for n := range 3000 {
		first.ask(leecher(n%7, n, string(rune('a'+n%5))), index.Query{Want: 5, LimitFarPeers: true})
	}
	check(t, first.stop())
	c.pass(lifetime/2 + time.Second)
	if got := start(t, cfg, c).all(); !slices.Equal(got, first.all()[:3000]) {
		t.Errorf("restored %d entries, which are not the 3000 that were saved", len(got))
	}
}

func TestSnapshotsArePeriodic(t *testing.T) {
	cfg := withSnapshot(t, nil)
	synctest.Test(t, func(t *testing.T) {
		tr := start(t, cfg, &clock{})
		tr.announce(leecher(1, 1, "a"))
		time.Sleep(saveEvery + time.Second)
		if got := start(t, cfg, &clock{}).Status().Peers; got != 1 || tr.Status().SnapshotAt.IsZero() {
			t.Errorf("restored %d peers from %+v", got, tr.Status())
		}

		check(t, errors.Join(os.Remove(cfg.Snapshot), os.Mkdir(cfg.Snapshot, 0o700)))
		time.Sleep(3 * saveEvery)
		want := "cannot write the snapshot " + cfg.Snapshot + ": " + errNotPlain.Error()
		if fmt.Sprint(tr.Status().SnapshotErr) != want || tr.log.Count("cannot write") != 1 || fmt.Sprint(tr.stop()) != want {
			t.Errorf("%+v, with %d warnings", tr.Status(), tr.log.Count("cannot write"))
		}
	})
}

func TestEveryDamageIsNoticed(t *testing.T) {
	whole := goldenFile()
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 2
		for _, data := range [][]byte{flipped, whole[:i]} {
			if err := readSnapshot(bytes.NewReader(data), func([]index.Entry) {}); !errors.Is(err, errDamaged) {
				t.Errorf("at byte %d: %v", i, err)
			}
		}
	}
}

func TestADamagedSnapshotIsSetAside(t *testing.T) {
	whole := goldenFile()
	for data, peers := range map[string]int{"": 0, "not a snapshot at all": 0, string(whole[:len(whole)-1]): len(golden)} {
		cfg := withSnapshot(t, []byte(data))
		tr := start(t, cfg, &clock{})
		check(t, tr.stop())
		aside := must(filepath.Glob(cfg.Snapshot + ".damaged-*"))
		if len(aside) != 1 || string(must(os.ReadFile(aside[0]))) != data || tr.log.Count(aside[0]) != 1 || tr.Status().Peers != peers {
			t.Errorf("%q: set aside %v, and restored %d peers", data, aside, tr.Status().Peers)
		}
	}
}

func TestWhatIsNotOursToReplaceIsRefused(t *testing.T) {
	newer := append(appendFrame([]byte(magic), be.AppendUint32(nil, formatVersion+1)), "anything"...)
	cfg := withSnapshot(t, newer)
	_, err := Open(t.Context(), cfg)
	if err == nil || !strings.Contains(err.Error(), cfg.Snapshot+": a newer Hither") || !bytes.Equal(must(os.ReadFile(cfg.Snapshot)), newer) {
		t.Errorf("a newer snapshot: %v", err)
	}
	cfg.Snapshot = t.TempDir()
	if _, err := Open(t.Context(), cfg); !errors.Is(err, errNotPlain) {
		t.Errorf("a folder: %v", err)
	}
}

func TestTwoTrackersOnOnePath(t *testing.T) {
	cfg := withSnapshot(t, nil)
	abandoned := filepath.Join(filepath.Dir(cfg.Snapshot), atomicfile.DraftPrefix+"1")
	check(t, errors.Join(os.WriteFile(abandoned, nil, 0o600), os.Chtimes(abandoned, time.Time{}, time.Now().Add(-2*abandonedAfter))))
	var wg sync.WaitGroup
	for peers, tr := range map[int]*tracker{1000: start(t, cfg, &clock{}), 2000: start(t, cfg, &clock{})} {
		wg.Go(func() {
			for n := range peers {
				tr.announce(leecher(n, n, "a"))
			}
			for range 5 {
				m := newMemory(cfg, tr.memory.now)
				if err := errors.Join(tr.memory.snapshots.save(tr.memory.entries()), m.snapshots.load(m.apply)); err != nil || m.Status().Peers != 1000 && m.Status().Peers != 2000 {
					t.Errorf("%d peers, %v", m.Status().Peers, err)
				}
			}
		})
	}
	wg.Wait()
	if files := must(os.ReadDir(filepath.Dir(cfg.Snapshot))); len(files) != 1 {
		t.Errorf("left %v", files)
	}
}

func FuzzEntries(f *testing.F) {
	for i := range goldenV2 {
		f.Add(string(appendEntry(nil, &goldenV2[i])))
	}
	f.Fuzz(func(t *testing.T, block string) {
		entries, _ := decodeEntries(nil, block)
		for _, e := range entries {
			if again, err := decodeEntries(nil, string(appendEntry(nil, &e))); err != nil || again[0] != e {
				t.Errorf("%+v came back as %+v, %v", e, again, err)
			}
		}
		newMemory(config(), new(clock).now).apply(entries)
	})
}

// A file that is read without complaint has every entry, so none of it can be cut off unnoticed.
func FuzzSnapshot(f *testing.F) {
	var whole bytes.Buffer
	if err := writeSnapshot(&whole, slices.Values([][]index.Entry{golden})); err != nil {
		f.Fatal(err)
	}
	f.Add(whole.Bytes(), uint16(30))
	f.Fuzz(func(t *testing.T, file []byte, cut uint16) {
		var all, some []index.Entry
		err := readSnapshot(bytes.NewReader(file), func(e []index.Entry) { all = append(all, e...) })
		cutErr := readSnapshot(bytes.NewReader(file[:min(int(cut), len(file))]), func(e []index.Entry) { some = append(some, e...) })
		if len(some) > len(all) || !slices.Equal(some, all[:len(some)]) || cutErr == nil && (err != nil || len(some) < len(all)) {
			t.Errorf("whole: %d entries, %v; cut: %d, %v", len(all), err, len(some), cutErr)
		}
	})
}
