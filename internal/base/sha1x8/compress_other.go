//go:build !amd64 || purego

package sha1x8

// Available reports whether this processor has the vector instructions that the package needs.
var Available = false

func compress(*words, *[Lanes]*byte, int) { panic("sha1x8: no lanes") }
