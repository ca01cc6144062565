//go:build !purego

package sha1x8

import "golang.org/x/sys/cpu"

// Available reports whether this processor has the vector instructions that the package needs.
var Available = cpu.X86.HasAVX2

var hasAVX512 = cpu.X86.HasAVX512F && cpu.X86.HasAVX512VL

// compress runs SHA-1's compression function over size bytes at each pointer. size is
// a positive multiple of 64.
func compress(state *words, data *[Lanes]*byte, size int) {
	if hasAVX512 {
		compressAVX512(state, data, size)
	} else {
		compressAVX2(state, data, size)
	}
}

//go:noescape
func compressAVX2(state *words, data *[Lanes]*byte, size int)

//go:noescape
func compressAVX512(state *words, data *[Lanes]*byte, size int)
