package routes

import (
	"bufio"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"hither/internal/core/rating"
	"hither/internal/wire/mrt/mrttest"
)

const million = 1_000_000

// loadVariable makes the test binary load the files that it lists, each in place of the last, and
// print its own status, so that its memory is that of a process which does nothing else.
const loadVariable = "ROUTES_TEST_LOAD"

func TestMain(m *testing.M) {
	files := filepath.SplitList(os.Getenv(loadVariable))
	if len(files) == 0 {
		os.Exit(m.Run())
	}
	go LimitGarbage(context.Background())
	s, err := Open(Config{Policy: rating.Defaults(), Files: files[:1]})
	for i := 1; i < len(files) && err == nil; i++ {
		err = s.Reconfigure(Config{Policy: rating.Defaults(), Files: files[i : i+1]})
	}
	if err != nil {
		panic(err)
	}
	status, _ := os.ReadFile("/proc/self/status")
	fmt.Printf("%sPrefixes: %d\n", status, s.Status()[0].Routes)
}

// loadInNewProcess loads tables of a million routes, and returns the process's peak memory in MiB.
func loadInNewProcess(b *testing.B, files ...string) float64 {
	load := exec.Command(os.Args[0])
	load.Env = append(os.Environ(), loadVariable+"="+strings.Join(files, string(filepath.ListSeparator)))
	status, err := load.Output()
	check(b, err)
	field := func(name string) (n float64) {
		if found := regexp.MustCompile(name + `:\s+(\d+)`).FindSubmatch(status); found != nil {
			n, _ = strconv.ParseFloat(string(found[1]), 64)
		}
		return n
	}
	if field("Prefixes") != million {
		b.Fatalf("the table is not whole:\n%s", status)
	}
	return field("VmHWM") / 1024
}

// randomPrefix returns an IPv6 prefix one time in five. Most prefixes have the longest
// length that the internet carries.
func randomPrefix(random *rand.Rand) netip.Prefix {
	n, shorter := random.Uint64(), max(0, random.IntN(16)-9)
	if random.IntN(5) == 0 {
		addr := netip.AddrFrom16([16]byte{0x20 + byte(n>>40)%11, byte(n>>32) % 16, byte(n >> 24), byte(n >> 16), byte(n>>8) % 4, byte(n)})
		return netip.PrefixFrom(addr, 48-3*shorter).Masked()
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{1 + byte(n>>16)%223, byte(n >> 8), byte(n)}), 24-shorter).Masked()
}

// randomRoute returns a route with two to eight hops, up to eleven communities, and sometimes a MED.
func randomRoute(random *rand.Rand) route {
	neighbour := random.Uint32N(mrttest.Peers)
	r := route{Peer: uint8(neighbour), AS: fmt.Sprint(64500 + neighbour), Pref: 80 + neighbour%4*40}
	for range 1 + random.IntN(4) + random.IntN(4) {
		r.AS += fmt.Sprint(" ", 1+random.Uint32N(400_000))
	}
	for range random.IntN(12) {
		r.Communities = append(r.Communities, (64500+neighbour)<<16|random.Uint32N(5000))
	}
	if random.IntN(3) == 0 {
		r.MED = random.Uint32N(10_000)
	}
	return r
}

// writeMillion writes a table of a million prefixes in no order. No two have the
// same attributes, which is harder than a real table.
func writeMillion(b *testing.B, name string) (file string, addrs []netip.Addr) {
	file = filepath.Join(b.TempDir(), name)
	f, err := os.Create(file)
	check(b, err)
	defer f.Close()
	var to io.Writer = f
	if filepath.Ext(name) == ".gz" {
		packer, _ := gzip.NewWriterLevel(f, gzip.BestSpeed)
		defer packer.Close()
		to = packer
	}
	w, random := bufio.NewWriter(to), rand.New(rand.NewPCG(1, 2))
	_, _ = w.Write(mrttest.Index()) // Flush reports any error.
	for seen := map[netip.Prefix]bool{}; len(seen) < million; {
		if prefix := randomPrefix(random); !seen[prefix] {
			seen[prefix], addrs = true, append(addrs, prefix.Addr())
			_, _ = w.Write(mrttest.RIB(prefix.String(), randomRoute(random)))
		}
	}
	check(b, w.Flush())
	return file, addrs
}

// BenchmarkMillionRoutes runs a process that loads a table, and bgpdump -m on it.
func BenchmarkMillionRoutes(b *testing.B) {
	needBgpdump(b)
	for _, name := range []string{"rib", "rib.gz"} {
		b.Run(name, func(b *testing.B) {
			file, _ := writeMillion(b, name)
			var ours, theirs time.Duration
			var peak float64
			for b.Loop() {
				started := time.Now()
				peak = loadInNewProcess(b, file)
				loaded := time.Now()
				check(b, exec.Command("bgpdump", "-m", file).Run())
				ours, theirs = ours+loaded.Sub(started), theirs+time.Since(loaded)
			}
			b.ReportMetric(float64(ours.Nanoseconds())/float64(b.N), "ns/op")
			b.ReportMetric(ours.Seconds()/theirs.Seconds(), "of-bgpdump")
			b.ReportMetric(peak, "peak-MiB")
		})
	}
}

// BenchmarkReload runs a process that loads a table, and then others in its place.
func BenchmarkReload(b *testing.B) {
	file, _ := writeMillion(b, "rib")
	check(b, os.Link(file, file+".next"))
	for b.Loop() {
		b.ReportMetric(loadInNewProcess(b, file, file+".next", file), "peak-MiB")
	}
}

// BenchmarkRate looks up one swarm's addresses in a table of a million routes, and
// then so many that none is in the processor's cache.
func BenchmarkRate(b *testing.B) {
	file, addrs := writeMillion(b, "rib")
	s := open(b, Config{Policy: rating.Defaults(), Files: []string{file}})
	for _, n := range []int{1000, million} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if !s.Rate(addrs[i%n]).Routed {
					b.Fatalf("%s has no route", addrs[i%n])
				}
			}
		})
	}
}
