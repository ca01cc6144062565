package geo

import (
	"context"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/base/watch"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, content string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// open returns a Set of files with these contents, named a, b and so on.
func open(t testing.TB, contents ...string) *Set {
	t.Helper()
	var paths []string
	for i, content := range contents {
		paths = append(paths, write(t, filepath.Join(t.TempDir(), string(rune('a'+i))), content))
	}
	s, err := Open(paths, nil)
	must(t, err)
	return s
}

// says returns the known fields of an address's record, as "as1 Name US-WA US NA".
func says(s *Set, addr string) string {
	r := s.Lookup(netip.MustParseAddr(addr))
	return strings.Join(strings.Fields(strings.Join([]string{r.Site.String(), r.Name, r.Region, r.Country, r.Continent}, " ")), " ")
}

func expect(t *testing.T, s *Set, answers map[string]string) {
	t.Helper()
	for addr, want := range answers {
		if got := says(s, addr); got != want {
			t.Errorf("%s: got %q, want %q", addr, got, want)
		}
	}
}

func TestNoFilesKnowNothing(t *testing.T) {
	s, err := Open(nil, nil)
	if s != nil || err != nil || says(s, "192.0.2.1") != "" {
		t.Errorf("got %v, %v", s, err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s.Watch(ctx, func() { t.Error("nothing can change") })
}

func TestSourcesCombineByKindAndThenInOrder(t *testing.T) {
	s := open(t,
		"11.0.0.0/8,1,Table\n",
		"11.1.0.0,11.4.255.255,2\n",
		"11.0.0.0,11.5.255.255,3,Later\n11.4.0.0,11.4.255.255,2,Named\n",
		"11.0.0.0/14,US,US-WA\n11.2.0.0/16,DE,\n11.3.0.0/16,US,\n11.3.1.0/24,EU,\n",
		"11.2.0.0/15,US,US-CA\n",
		`{"prefixes":[{"ip_prefix":"11.1.0.0/16","region":"us-west-2"}]}`,
	)
	expect(t, s, map[string]string{
		"11.1.0.1":        "aws/us-west-2 US-WA US NA",
		"::ffff:11.1.0.1": "aws/us-west-2 US-WA US NA",
		"11.2.0.1":        "as2 DE EU",       // It takes neither another country's region nor another AS's name.
		"11.3.0.1":        "as2 US-CA US NA", // The region lies within the country.
		"11.3.1.1":        "as2 EU",
		"11.4.0.1":        "as2 Named",
		"11.5.0.1":        "as3 Later",
		"11.6.0.1":        "as1 Table",
		"12.0.0.1":        "",
		"::b01:1":         "",
	})
	r := s.Lookup(netip.MustParseAddr("11.1.0.1"))
	if r.ASN != 2 || filepath.Base(r.SiteFrom) != "f" || filepath.Base(r.GeoFrom) != "d" {
		t.Errorf("got %+v", r)
	}
	if db := s.sources[3].db; db.name != r.GeoFrom || db.Format != "geofeed" || db.Entries != 4 {
		t.Errorf("%s is %+v", db.name, db.Summary)
	}
	if r := s.Lookup(netip.Addr{}); r != (Record{}) {
		t.Errorf("no address is %+v", r)
	}
}

func TestLookupDoesNotAllocate(t *testing.T) {
	s := open(t, maxMindLayouts(t), "11.0.0.0/8,US,US-WA\n", "2001:db8::/32\t1\n")
	for _, addr := range []netip.Addr{netip.MustParseAddr("11.1.0.1"), netip.MustParseAddr("2001:db8::1")} {
		if n := testing.AllocsPerRun(100, func() { s.Lookup(addr) }); n != 0 {
			t.Errorf("%s: %v allocations", addr, n)
		}
	}
}

func TestWatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		path, other := filepath.Join(dir, "db"), filepath.Join(dir, "other")
		logFile, err := os.Create(filepath.Join(dir, "log"))
		must(t, err)
		defer logFile.Close()
		s, err := Open([]string{write(t, path, "11.0.0.0/8 1\n")}, slog.New(slog.NewTextHandler(logFile, nil)))
		must(t, err)
		var changes atomic.Int32
		go s.Watch(t.Context(), func() { changes.Add(1) })
		time.Sleep(watch.Interval / 2) // The test then acts between polls.

		after := func(polls time.Duration, want string, wantChanges int32, wantWarnings int) string {
			t.Helper()
			time.Sleep(polls * watch.Interval)
			log, err := os.ReadFile(logFile.Name())
			must(t, err)
			if got := says(s, "11.0.0.1"); got != want || changes.Load() != wantChanges || strings.Count(string(log), "WARN") != wantWarnings {
				t.Fatalf("got %q after %d changes, want %q after %d\n%s", got, changes.Load(), want, wantChanges, log)
			}
			return string(log)
		}
		after(5, "as1", 0, 0)

		for _, soFar := range []string{"11.0.", "11.0.0.0/8 2", "11.0.0.0/8 222\n"} {
			write(t, path, soFar)
			after(1, "as1", 0, 0)
		}
		after(1, "as222", 1, 0)

		// Only its identity tells this file from the last.
		old, _ := os.Stat(path)
		must(t, os.Chtimes(write(t, other, "11.0.0.0/8 333\n"), old.ModTime(), old.ModTime()))
		must(t, os.Rename(other, path))
		after(2, "as333", 2, 0)

		write(t, path, "<html>Bad gateway</html>")
		if log := after(9, "as333", 2, 1); !strings.Contains(log, "age=2s") {
			t.Errorf("the warning lacks the age of the data in service\n%s", log)
		}
		whole := gzipped(t, "11.0.0.0/8 4\n")
		write(t, path, whole[:len(whole)-1])
		after(9, "as333", 2, 2)
		must(t, os.Remove(path))
		after(9, "as333", 2, 3)

		if err := os.Symlink(write(t, other, "11.0.0.0/8 5\n"), path); err != nil {
			t.Skip(err)
		}
		after(2, "as5", 3, 3)
		must(t, os.Symlink(write(t, other+"2", "11.0.0.0/8 6\n"), path+".new"))
		must(t, os.Rename(path+".new", path))
		after(2, "as6", 4, 3)
	})
}
