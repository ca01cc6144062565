package bencode

import (
	"maps"
	"slices"
	"strconv"
)

// maxDigits is the length of the longest int64 in decimal, with its sign.
const maxDigits = 20

// Int encodes an integer.
func Int(n int64) Value {
	b := append(make([]byte, 0, maxDigits+len("ie")), 'i')
	return append(strconv.AppendInt(b, n, 10), 'e')
}

// String encodes a string of bytes.
func String[S ~string | ~[]byte](s S) Value {
	return appendString(make([]byte, 0, maxDigits+len(s)), s)
}

// List encodes a list. Nil items are left out.
func List(items ...Value) Value {
	size := len("le")
	for _, item := range items {
		size += len(item)
	}
	b := append(make([]byte, 0, size), 'l')
	for _, item := range items {
		b = append(b, item...)
	}
	return append(b, 'e')
}

// A Dict is a dictionary being built.
type Dict map[string]Value

// Encode encodes d with its keys sorted. Keys with nil values are left out.
func (d Dict) Encode() Value {
	size := len("de")
	for key, value := range d {
		size += maxDigits + len(key) + len(value)
	}
	b := append(make([]byte, 0, size), 'd')
	for _, key := range slices.Sorted(maps.Keys(d)) {
		if value := d[key]; len(value) > 0 {
			b = append(appendString(b, key), value...)
		}
	}
	return append(b, 'e')
}

func appendString[S ~string | ~[]byte](b []byte, s S) []byte {
	b = strconv.AppendInt(b, int64(len(s)), 10)
	return append(append(b, ':'), s...)
}
