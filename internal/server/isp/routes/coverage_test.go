package routes

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/base/watch"
	"hither/internal/wire/mrt/mrttest"
)

// manyRoutes returns a dump of the first n of 11.0.0.0/16, 11.1.0.0/16 and so on.
func manyRoutes(n int) []byte {
	dump := mrttest.Index()
	for i := range n {
		dump = append(dump, mrttest.RIB(fmt.Sprintf("11.%d.0.0/16", i), route{AS: "1"})...)
	}
	return dump
}

func TestWhatADamagedDumpCovers(t *testing.T) {
	var (
		index, fallback = mrttest.Index(), mrttest.RIB("0.0.0.0/0", route{AS: "9"})
		ten, twelve     = mrttest.RIB("10.0.0.0/8", route{AS: "1"}), mrttest.RIB("12.0.0.0/8", route{AS: "1"})
		update          = mrttest.Message(1, mrttest.Announce("12.0.0.0/8", route{AS: "1"}))
		bad             = mrttest.Record(13, 2, []byte{0, 0, 0, 0, 33})
	)
	for name, c := range map[string]struct {
		records  [][]byte
		coverage Coverage
		certain  string // the addresses that can be rated, among 10.0.0.1, 11.0.0.1, 12.0.0.1 and 13.0.0.1
	}{
		"whole":                 {[][]byte{index, ten, twelve}, Complete, "10 11 12 13"},
		"only its index":        {[][]byte{index}, NoTable, ""},
		"cut off":               {[][]byte{index, fallback, ten, twelve, ten[:20]}, NoTable, "10 11"},
		"cut off, unsorted":     {[][]byte{index, twelve, ten, twelve, ten[:20]}, NoTable, ""},
		"a second dump cut off": {[][]byte{index, ten, twelve, index, ten, twelve[:20]}, NoTable, ""},
		"bad, and then cut off": {[][]byte{index, ten, bad, ten[:20]}, NoTable, ""},
		"an unreadable header":  {[][]byte{index, ten, make([]byte, 20), twelve}, NoTable, ""},
		"a bad record":          {[][]byte{index, ten, bad, twelve}, Incomplete, "10 12"},
		"updates cut off":       {[][]byte{index, ten, update, update[:20]}, Incomplete, "10 12"},
	} {
		cfg, _ := logged(Config{Files: []string{writeDump(t, t.TempDir()+"/rib", c.records...)}})
		s := open(t, cfg)
		var certain []string
		for _, first := range []string{"10", "11", "12", "13"} {
			if s.Doubt(netip.MustParseAddr(first+".0.0.1")) == nil {
				certain = append(certain, first)
			}
		}
		status := s.Status()[0]
		if s.Coverage() != c.coverage || strings.Join(certain, " ") != c.certain || status.Up != (c.coverage == Complete) ||
			(status.Err == nil) != status.Up || status.Fresh.IsZero() != (c.coverage == NoTable) || (Check(cfg) != nil) != (c.coverage == NoTable) {
			t.Errorf("%s: coverage %d, certain of %v, %+v", name, s.Coverage(), certain, status)
		}
	}
}

func TestPartOfADumpNeverReplacesAWholeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		whole := manyRoutes(100)
		file := writeDump(t, t.TempDir()+"/rib", whole[:len(whole)/2+1])
		cfg, _ := logged(Config{Files: []string{file}})
		s := open(t, cfg)
		for i, step := range []struct {
			content []byte
			routes  int
			up      bool
		}{
			{whole, 100, true}, // Its writer has finished.
			{whole[:len(whole)-1], 100, false},
			{mrttest.Index(), 100, false},
			{manyRoutes(10), 100, false}, // It ends between two records.
			{manyRoutes(25), 100, false},
			{manyRoutes(26), 26, true}, // The table really is that small.
		} {
			writeDump(t, file, step.content)
			time.Sleep(10 * watch.Interval)
			if status := s.Status()[0]; status.Routes != step.routes || status.Up != step.up || s.Coverage() != Complete {
				t.Errorf("step %d: %+v", i, status)
			}
		}

		other := cfg
		other.Files = []string{writeDump(t, file+"2", whole[:len(whole)-1])}
		if err := s.Reconfigure(other); err == nil || s.Coverage() != Complete {
			t.Errorf("a reload traded a whole dump for a part: %v", err)
		}
		other.Files = slices.Concat(cfg.Files, other.Files)
		if got := open(t, other).Coverage(); got != Incomplete {
			t.Errorf("a whole dump beside a part has the coverage %d", got)
		}
	})
}
