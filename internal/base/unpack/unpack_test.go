package unpack

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var programs = []string{"gzip", "bzip2", "xz", "zstd"}

// pack compresses data with the real program.
func pack(t testing.TB, program string, data []byte) []byte {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		t.Skipf("needs Debian package %s", strings.Replace(program, "xz", "xz-utils", 1))
	}
	cmd := exec.Command(program, "-1", "-c")
	cmd.Stdin = bytes.NewReader(data)
	packed, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return packed
}

func readAll(packed []byte) ([]byte, error) {
	r, err := NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(io.LimitReader(r, 4<<20))
}

func sample(rows int) (data []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for range rows {
		data = fmt.Appendf(data, "10.%d.%d.0/24\t%d\n", random.IntN(256), random.IntN(256), random.IntN(65536))
	}
	return data
}

func eachProgram(t *testing.T, test func(t *testing.T, program string)) {
	for _, program := range programs {
		t.Run(program, func(t *testing.T) { test(t, program) })
	}
}

func TestPlainDataPassesThrough(t *testing.T) {
	mrtOfApril2005 := "BZh9\x00\x0c\x00\x01\x00\x00\x00\x2c"
	for _, want := range []string{"", "x", "\x1f\x8b", mrtOfApril2005, string(sample(10_000))} {
		if got, err := readAll([]byte(want)); string(got) != want || err != nil {
			t.Errorf("%.20q: got %.20q, %v", want, got, err)
		}
	}
}

func TestJoinedStreamsAreOne(t *testing.T) {
	eachProgram(t, func(t *testing.T, program string) {
		data := sample(100)
		joined := slices.Concat(pack(t, program, nil), pack(t, program, data[:50]), pack(t, program, data[50:]))
		if got, err := readAll(joined); !bytes.Equal(got, data) || err != nil {
			t.Errorf("got %d of %d bytes, %v", len(got), len(data), err)
		}
	})
}

func TestEveryCutIsNoticed(t *testing.T) {
	eachProgram(t, func(t *testing.T, program string) {
		data := sample(10)
		packed := pack(t, program, data)
		for n := longestMark; n < len(packed); n++ {
			if got, err := readAll(packed[:n]); !bytes.HasPrefix(data, got) || !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("cut at %d of %d: got %d bytes, %v", n, len(packed), len(got), err)
			}
		}
	})
}

func TestCutStreamYieldsWhatItCan(t *testing.T) {
	eachProgram(t, func(t *testing.T, program string) {
		data := sample(50_000)
		packed := pack(t, program, data)
		got, err := readAll(packed[:len(packed)*3/4])
		if len(got) < len(data)/2 || !bytes.HasPrefix(data, got) || !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("got %d of %d bytes, %v", len(got), len(data), err)
		}
	})
}

func TestDamageIsAnError(t *testing.T) {
	eachProgram(t, func(t *testing.T, program string) {
		packed := pack(t, program, sample(1000))
		packed[len(packed)/2] ^= 0x10
		if _, err := readAll(packed); err == nil {
			t.Error("got no error")
		}
	})
}

func FuzzNewReader(f *testing.F) {
	for _, program := range programs {
		f.Add(pack(f, program, sample(3)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readAll(data)
		isPacked := slices.ContainsFunc(formats, func(f format) bool { return f.starts(data) })
		if !isPacked && (err != nil || !bytes.Equal(got, data)) {
			t.Errorf("plain data became %q, %v", got, err)
		}
	})
}
