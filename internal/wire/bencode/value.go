package bencode

import (
	"bytes"
	"iter"
	"strconv"
)

// A Value is one encoded value, from [Parse] or an encoding function. The nil
// Value is absent. Every method is safe on it and on a Value of another type,
// so look-ups chain and are checked once, at the end:
//
//	port, ok := msg.Get("a").Get("port").Int()
type Value []byte

// IsDict reports whether v is a dictionary.
func (v Value) IsDict() bool { return len(v) > 0 && v[0] == 'd' }

// IsList reports whether v is a list.
func (v Value) IsList() bool { return len(v) > 0 && v[0] == 'l' }

// Int returns v if it is an integer that fits in 64 bits.
func (v Value) Int() (int64, bool) {
	if len(v) < len("i0e") || v[0] != 'i' {
		return 0, false
	}
	n, err := strconv.ParseInt(string(v[1:len(v)-1]), 10, 64)
	if err != nil {
		return 0, false
	}
	return n, true
}

// Bytes returns the content of v if it is a string. It shares v's memory.
func (v Value) Bytes() ([]byte, bool) {
	if len(v) == 0 || !isDigit(v[0]) {
		return nil, false
	}
	start, end, err := scanString(v, 0)
	if err != nil {
		return nil, false
	}
	return v[start:end:end], true
}

// Text is like [Value.Bytes] but returns a copy, which need not be UTF-8.
func (v Value) Text() (string, bool) {
	b, ok := v.Bytes()
	return string(b), ok
}

// Get returns the value of key in a dictionary, or nil. It walks the entries
// before that one, so to read many keys, range over [Value.Entries] once.
func (v Value) Get(key string) Value {
	for k, value := range v.Entries() {
		if string(k) == key {
			return value
		}
	}
	return nil
}

// Items yields the items of a list.
func (v Value) Items() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if !v.IsList() {
			return
		}
		item, rest := next(v[1:])
		for item != nil && yield(item) {
			item, rest = next(rest)
		}
	}
}

// Entries yields the keys and values of a dictionary in the order they stand.
func (v Value) Entries() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		if !v.IsDict() {
			return
		}
		key, value, rest := nextEntry(v[1:])
		for value != nil && yield(key, value) {
			key, value, rest = nextEntry(rest)
		}
	}
}

// nextEntry cuts an entry from the inside of a dictionary. At the end of the
// dictionary, value is nil.
func nextEntry(b []byte) (key []byte, value Value, rest []byte) {
	if len(b) == 0 || !isDigit(b[0]) {
		return nil, nil, nil
	}
	start, end, err := scanString(b, 0)
	if err != nil {
		return nil, nil, nil
	}
	value, rest = next(b[end:])
	return b[start:end:end], value, rest
}

// next cuts a value from the inside of a list or dictionary, and returns nil at
// its end. Parse has checked the bytes, so this only counts brackets.
func next(b []byte) (v Value, rest []byte) {
	for i, depth := 0, 0; i < len(b); {
		switch b[i] {
		case 'l', 'd':
			depth++
			i++
		case 'e':
			depth--
			i++
		case 'i':
			n := bytes.IndexByte(b[i:], 'e')
			if n < 0 {
				return nil, nil
			}
			i += n + 1
		default:
			var err error
			_, i, err = scanString(b, i)
			if err != nil {
				return nil, nil
			}
		}
		switch {
		case depth == 0:
			return Value(b[:i:i]), b[i:]
		case depth < 0:
			return nil, nil
		}
	}
	return nil, nil
}
