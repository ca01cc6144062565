package sha1x8

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"math/rand/v2"
	"testing"
)

// The test makes rounds of writes to any number of digests, mostly of one size that suits the lanes.
func TestAGroupEqualsPlainWrites(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	rng := rand.New(source)
	var g Group
	laned := 0
	for trial := range 300 {
		var got, want []hash.Hash
		for range 1 + rng.IntN(2*Lanes+2) {
			create := sha1.New
			if rng.IntN(30) == 0 {
				create = sha256.New
			}
			got, want = append(got, create()), append(want, create())
		}
		for range 4 {
			usual := sha1.BlockSize * (1 + rng.IntN(40))
			for i := range got {
				size := usual
				if rng.IntN(20) == 0 {
					size = 16 * rng.IntN(20)
				}
				p := make([]byte, size+1)[1:] // The slice is not aligned.
				_, _ = source.Read(p)
				g.Write(got[i], p)
				want[i].Write(p)
			}
			if g.n >= minLanes {
				laned++
			}
			g.Flush()
		}
		for i := range got {
			if a, b := got[i].Sum(nil), want[i].Sum(nil); !bytes.Equal(a, b) {
				t.Fatalf("trial %d, digest %d of %d: got %x, want %x", trial, i, len(got), a, b)
			}
		}
	}
	if Available && laned == 0 {
		t.Error("the lanes were never used; has crypto/sha1 changed how it saves a digest?")
	}
}

func BenchmarkEightPieces(b *testing.B) {
	const piece, block = 1 << 20, 16 << 10
	data := bytes.Repeat([]byte{7}, Lanes*piece)
	var digests [Lanes]hash.Hash
	for i := range digests {
		digests[i] = sha1.New()
	}
	for name, write := range map[string]func(hash.Hash, []byte){
		"lanes": new(Group).Write,
		"plain": func(h hash.Hash, p []byte) { h.Write(p) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				for at := 0; at < piece; at += block {
					for i, d := range digests {
						write(d, data[i*piece+at:][:block])
					}
				}
			}
		})
	}
}
