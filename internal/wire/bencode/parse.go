// Package bencode reads and writes BitTorrent's encoding (BEP 3).
//
// [Parse] checks its input in one pass and builds nothing. A [Value] is a
// slice of that input, so reading never allocates, and a hash of a Value is a
// hash of the bytes as they were sent.
//
// The parser accepts what real programs send: keys in any order, repeated keys (the
// first counts) and leading zeros. The encoder always writes the canonical form.
package bencode

import (
	"errors"
	"fmt"
)

// MaxDepth is how deep lists and dictionaries may nest. Only the file tree of
// a v2 torrent goes past a handful, at one level for each folder.
const MaxDepth = 100

var (
	// ErrTruncated means that the input ended inside a value.
	ErrTruncated = errors.New("the data ends in the middle of a value")
	// ErrTooDeep means that the input nests deeper than [MaxDepth].
	ErrTooDeep = fmt.Errorf("lists and dictionaries nest more than %d deep", MaxDepth)
)

// A SyntaxError is a byte that cannot stand where it does.
type SyntaxError struct {
	Offset int
	Found  byte
	Want   string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("byte %d is %+q where %s belongs", e.Offset, []byte{e.Found}, e.Want)
}

// A slot is what the parser expects next at one level of nesting.
type slot uint8

const (
	slotRoot  slot = iota // The outermost value comes next.
	slotItem              // An item comes next, or the end of the list.
	slotKey               // A key comes next, or the end of the dictionary.
	slotValue             // The value of the last key comes next.
)

// Parse checks the value at the start of b, and returns it and what follows.
// Both share b's memory. It takes time linear in the length of the value.
func Parse(b []byte) (v Value, rest []byte, err error) {
	var stack [MaxDepth + 1]slot
	depth, i := 0, 0
	for {
		if i == len(b) {
			return nil, nil, ErrTruncated
		}
		switch c, want := b[i], stack[depth]; {
		case isDigit(c):
			_, i, err = scanString(b, i)
		case c == 'e' && (want == slotItem || want == slotKey):
			depth--
			i++
		case want == slotKey:
			err = unexpected(b, i, "a dictionary key")
		case c == 'i':
			i, err = scanInt(b, i)
		case c == 'l' || c == 'd':
			if depth == MaxDepth {
				return nil, nil, ErrTooDeep
			}
			depth++
			i++
			stack[depth] = slotItem
			if c == 'd' {
				stack[depth] = slotKey
			}
			continue
		default:
			err = unexpected(b, i, "a value")
		}
		if err != nil {
			return nil, nil, err
		}
		switch stack[depth] {
		case slotRoot:
			return Value(b[:i:i]), b[i:], nil
		case slotKey:
			stack[depth] = slotValue
		case slotValue:
			stack[depth] = slotKey
		}
	}
}

// scanString returns the bounds of the content of the string whose first digit
// is b[i].
func scanString(b []byte, i int) (start, end int, err error) {
	var size int64
	for ; i < len(b) && isDigit(b[i]); i++ {
		size = size*10 + int64(b[i]-'0')
		if size > int64(len(b)) { // This also keeps size from overflowing.
			return 0, 0, ErrTruncated
		}
	}
	if i == len(b) || b[i] != ':' {
		return 0, 0, unexpected(b, i, "the colon of a string")
	}
	start = i + 1
	if size > int64(len(b)-start) {
		return 0, 0, ErrTruncated
	}
	return start, start + int(size), nil
}

// scanInt returns the end of the integer whose 'i' is b[i].
func scanInt(b []byte, i int) (end int, err error) {
	i++
	if i < len(b) && b[i] == '-' {
		i++
	}
	first := i
	for i < len(b) && isDigit(b[i]) {
		i++
	}
	if i == first || i == len(b) || b[i] != 'e' {
		return 0, unexpected(b, i, "a digit")
	}
	return i + 1, nil
}

func unexpected(b []byte, i int, want string) error {
	if i == len(b) {
		return ErrTruncated
	}
	return &SyntaxError{Offset: i, Found: b[i], Want: want}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
