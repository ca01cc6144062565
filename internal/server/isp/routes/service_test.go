package routes

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gaissmai/bart"

	"hither/internal/base/serve/servetest"
	"hither/internal/base/watch"
	"hither/internal/core/rating"
	"hither/internal/wire/bgp"
	"hither/internal/wire/mrt/mrttest"
)

type route = mrttest.Path

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, cfg Config) *Service {
	t.Helper()
	s, err := Open(cfg)
	check(t, err)
	t.Cleanup(s.Close)
	return s
}

func writeDump(t testing.TB, file string, records ...[]byte) string {
	t.Helper()
	check(t, os.WriteFile(file+".new", slices.Concat(records...), 0o644))
	check(t, os.Rename(file+".new", file))
	return file
}

// rated lists the ratings of addresses.
func rated(s *Service, addrs string) string {
	var all []string
	for addr := range strings.FieldsSeq(addrs) {
		all = append(all, fmt.Sprint(s.Rate(netip.MustParseAddr(addr)).Rating))
	}
	return strings.Join(all, " ")
}

func expect(t *testing.T, s *Service, addrs, want string) {
	t.Helper()
	if got := rated(s, addrs); got != want {
		t.Fatalf("%s: got %s, want %s; %+v", addrs, got, want, s.Status())
	}
}

func logged(cfg Config) (Config, *servetest.Log) {
	n := new(servetest.Log)
	cfg.Policy, cfg.Log = rating.Defaults(), slog.New(slog.NewTextHandler(n, nil))
	return cfg, n
}

func TestSourcesCombine(t *testing.T) {
	dir := t.TempDir()
	cfg, _ := logged(Config{Files: []string{
		writeDump(t, dir+"/a", mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{AS: "1", Pref: 300}), mrttest.RIB("11.0.0.0/8", route{AS: "1 2"})),
		writeDump(t, dir+"/b", mrttest.Index(), mrttest.RIB("10.1.0.0/16", route{AS: "3 4"}), mrttest.RIB("11.0.0.0/8", route{AS: "2"})),
	}})
	check(t, cfg.Policy.AddLocal("10.2.0.0/16"))
	s := open(t, cfg)
	expect(t, s, "10.0.0.1 10.1.0.1 ::ffff:10.1.0.1 11.0.0.1 10.2.0.1 12.0.0.1 fe80::1%eth0", "30098 10097 10097 10098 1000000 0 0")
	if v := s.Rate(netip.Addr{}); v != (rating.Verdict{}) {
		t.Errorf("no address is rated %+v", v)
	}
	addr := netip.MustParseAddr("11.0.0.1")
	if n := testing.AllocsPerRun(100, func() { s.Rate(addr) }); n != 0 {
		t.Errorf("a lookup allocates %v times", n)
	}
}

// BIRD writes a dump for each of its tables.
func TestADumpReplacesOnlyItsFamily(t *testing.T) {
	cfg, _ := logged(Config{Files: []string{writeDump(t, t.TempDir()+"/rib",
		mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{}), mrttest.Index(), mrttest.RIB("2001:db8::/32", route{}),
		mrttest.Index(), mrttest.RIB("11.0.0.0/8", route{}),
	)}})
	expect(t, open(t, cfg), "10.0.0.1 11.0.0.1 2001:db8::1", "0 10099 10099")
}

func TestAllAgreesWithRate(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefix := func() string {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(random.Uint32())}), 18+random.IntN(7)).Masked().String()
	}
	cfg, _ := logged(Config{})
	for i := range 2 {
		records := [][]byte{mrttest.Index()}
		for range 20 {
			records = append(records, mrttest.RIB(prefix(), route{AS: strings.Repeat("1 ", random.IntN(3)), Pref: random.Uint32N(5)}))
		}
		cfg.Files = append(cfg.Files, writeDump(t, filepath.Join(t.TempDir(), fmt.Sprint(i)), records...))
	}
	for range 8 {
		check(t, cfg.Policy.AddLocal(prefix()))
		check(t, cfg.Policy.MapPref(prefix()+"=500"))
	}
	s := open(t, cfg)
	var listed bart.Table[rating.Verdict]
	var last netip.Prefix
	for prefix, verdict := range s.All() {
		if prefix.Compare(last) <= 0 {
			t.Errorf("%s follows %s", prefix, last)
		}
		last = prefix
		listed.Insert(prefix, verdict)
	}
	for i := range 256 {
		addr := netip.AddrFrom4([4]byte{10, 0, byte(i), 1})
		if got, _ := listed.Lookup(addr); got != s.Rate(addr) {
			t.Errorf("%s is listed as %+v, but rated %+v", addr, got, s.Rate(addr))
		}
	}
}

func TestValuesBeyondTheScaleWarnOnce(t *testing.T) {
	cfg, log := logged(Config{Files: []string{writeDump(t, t.TempDir()+"/rib", mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{Pref: 50_000}))}})
	expect(t, open(t, cfg), "10.0.0.1 10.0.0.2", "999999 999999")
	check(t, Check(cfg))
	if n := log.Count("beyond the scale"); n != 2 {
		t.Errorf("%d warnings from a service and a check", n)
	}
}

func TestACutArchiveGivesItsWholeRecords(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(slices.Concat(mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{}), mrttest.RIB("11.0.0.0/8", route{})[:20]))
	check(t, err)
	check(t, w.Flush())
	cfg, log := logged(Config{Files: []string{writeDump(t, t.TempDir()+"/rib", packed.Bytes())}})
	expect(t, open(t, cfg), "10.0.0.1 11.0.0.1", "10099 0")
	if log.Count("rib record 3 at byte") != 1 {
		t.Errorf("logged %s", log)
	}
}

func TestFilesReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dump := func(pref uint32) []byte {
			return slices.Concat(mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{Pref: pref}))
		}
		file := writeDump(t, t.TempDir()+"/rib", dump(1))
		cfg, log := logged(Config{Files: []string{file, file}})
		s := open(t, cfg)
		for _, step := range []struct {
			content []byte
			want    string
			cause   string
		}{
			{dump(2), "299", ""},
			{[]byte("<html>503 Service Unavailable</html>"), "299", "not an MRT dump"},
			{append(dump(3), 0), "299", "cut off"},
			{nil, "299", "rib"},
			{dump(4), "499", ""},
		} {
			version, before := s.Version(), s.Status()[0]
			writeDump(t, file, step.content)
			if step.content == nil {
				check(t, os.Remove(file))
			}
			time.Sleep(10 * watch.Interval)
			expect(t, s, "10.0.0.1", step.want)
			status, good := s.Status(), step.cause == ""
			if len(status) != 1 || status[0].Up != good || status[0].Routes != 1 || (s.Version() != version) != good ||
				!good && (!strings.Contains(status[0].Err.Error(), step.cause) || status[0].Fresh != before.Fresh) {
				t.Errorf("after %q: %+v", step.cause, status)
			}
		}
		if n := log.Count("keeping the last good routes"); n != 3 {
			t.Errorf("%d warnings for 3 failures", n)
		}
	})
}

func TestFilesAreReadOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file := writeDump(t, t.TempDir()+"/rib", mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{Pref: 1}))
		cfg, _ := logged(Config{Files: []string{file}})
		s := open(t, cfg)
		s.loading.lock(t.Context()) // A long load would hold the lock like this.
		writeDump(t, file, mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{Pref: 2}))
		time.Sleep(10 * watch.Interval)
		go func() { _ = s.Reconfigure(cfg) }()
		synctest.Wait()
		expect(t, s, "10.0.0.1", "199")

		version := s.Version()
		s.loading.unlock()
		time.Sleep(10 * watch.Interval)
		expect(t, s, "10.0.0.1", "299")
		if n := s.Version() - version; n != 2 {
			t.Errorf("%d changes for one table and one configuration", n)
		}
	})
}

func TestRoutesShareOnlyEqualCommunities(t *testing.T) {
	p, twelve := newRoutePool(), []byte("abcdefghijkl")
	plain, large := &bgp.Attrs{Communities: twelve}, &bgp.Attrs{LargeCommunities: twelve}
	if first := p.route(plain); p.route(plain) != first || *p.route(large) == *first {
		t.Errorf("%+v and %+v", first, p.route(large))
	}
}

func TestAFailedChangeKeepsAll(t *testing.T) {
	cfg, _ := logged(Config{Files: []string{writeDump(t, t.TempDir()+"/rib", mrttest.Index(), mrttest.RIB("10.0.0.0/8", route{}))}})
	s := open(t, cfg)
	cfg.Policy.DefaultPref = 5
	bad := cfg
	bad.Files = append(bad.Files, "no such file")
	if s.Reconfigure(bad) == nil || Check(bad) == nil {
		t.Error("a missing file is accepted")
	}
	expect(t, s, "10.0.0.1", "10099")
	check(t, s.Reconfigure(cfg))
	expect(t, s, "10.0.0.1", "599")
	cfg.Files = nil
	check(t, s.Reconfigure(cfg))
	expect(t, s, "10.0.0.1", "0")
}

func TestTooManyPaths(t *testing.T) {
	file := writeDump(t, t.TempDir()+"/rib", mrttest.Index(), mrttest.RIB("10.0.0.0/8", make([]route, maxPathsPerPrefix+1)...))
	if err := Check(Config{Files: []string{file}}); err == nil || !strings.Contains(err.Error(), "2000 paths to one prefix") {
		t.Errorf("got %v", err)
	}
}
