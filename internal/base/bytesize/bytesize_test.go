package bytesize

import (
	"testing"

	"pgregory.net/rapid"
)

func TestSize(t *testing.T) {
	for in, want := range map[string]int64{
		"0": 0, "16384": 16384, "010": 10, "256KiB": 256 << 10, "256k": 256 << 10, "1Ti": 1 << 40,
		"5MB": 5e6, "5mb": 5e6, "1.5 MiB/s": 3 << 19, ".5kB": 500, "4.35MB": 4_350_000,
		"40Mbit": 5e6, "40Mbps": 5e6, "40MBps": 40e6, "1gbit/s": 125e6,
	} {
		if got, err := Parse(in); err != nil || got != want {
			t.Errorf("%q is %d, %v; want %d", in, got, err, want)
		}
	}
	for _, in := range []string{"", "MB", "-1", "1,5MB", "40Mb/s", "5 potatoes", "1e3", "0.5", "9999999TiB", "1\u212a"} {
		if got, err := Parse(in); err == nil {
			t.Errorf("%q was read as %d", in, got)
		}
	}
}

func TestSizeReadsWhatItPrints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Int64Range(0, 1<<20).Draw(t, "number") << rapid.IntRange(0, 42).Draw(t, "shift")
		if got, err := Parse(Format(want)); err != nil || got != want {
			t.Fatalf("%s is read as %d, %v", Format(want), got, err)
		}
	})
}

func FuzzSize(f *testing.F) {
	f.Add("1.5 MiB/s")
	f.Add("1.")
	f.Fuzz(func(t *testing.T, in string) {
		if n, err := Parse(in); err == nil && n < 0 {
			t.Errorf("%q is negative", in)
		}
	})
}
