package bencode

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParse(t *testing.T) {
	deepest := strings.Repeat("l", MaxDepth) + strings.Repeat("e", MaxDepth)
	for _, tc := range []struct{ value, rest string }{
		{"i0e", ""},
		{"i-42e", "tail"},
		{"i007e", ""},
		{"i99999999999999999999999e", ""},
		{"0:", "e"},
		{"4:spam", "4:eggs"},
		{"le", ""},
		{"de", "\n"},
		{"d1:bi1e1:ald0:0:eee", ""},
		{deepest, ""},
	} {
		v, rest, err := Parse([]byte(tc.value + tc.rest))
		if err != nil || string(v) != tc.value || string(rest) != tc.rest {
			t.Errorf("Parse(%q) = %q, %q, %v", tc.value+tc.rest, v, rest, err)
		}
	}
}

func TestParseErrors(t *testing.T) {
	for in, want := range map[string]string{
		"":                              ErrTruncated.Error(),
		"5:spam":                        ErrTruncated.Error(),
		"18446744073709551617:a":        ErrTruncated.Error(),
		strings.Repeat("l", MaxDepth+1): ErrTooDeep.Error(),
		"e":                             `byte 0 is "e" where a value belongs`,
		"-1:a":                          `byte 0 is "-" where a value belongs`,
		"ie":                            `byte 1 is "e" where a digit belongs`,
		"i-e":                           `byte 2 is "e" where a digit belongs`,
		"i1.5e":                         `byte 2 is "." where a digit belongs`,
		"1xa":                           `byte 1 is "x" where the colon of a string belongs`,
		"di1ei2ee":                      `byte 1 is "i" where a dictionary key belongs`,
		"d1:ae":                         `byte 4 is "e" where a value belongs`,
		"l\xffe":                        `byte 1 is "\xff" where a value belongs`,
	} {
		if _, _, err := Parse([]byte(in)); err == nil || err.Error() != want {
			t.Errorf("Parse(%q): %v; want %s", in, err, want)
		}
	}
}

func TestInt(t *testing.T) {
	for _, tc := range []struct {
		in   string
		want int64
		ok   bool
	}{
		{"i9223372036854775807e", math.MaxInt64, true},
		{"i-9223372036854775808e", math.MinInt64, true},
		{"i9223372036854775808e", 0, false},
		{"i010e", 10, true},
		{"1:7", 0, false},
		{"", 0, false},
	} {
		if got, ok := Value(tc.in).Int(); got != tc.want || ok != tc.ok {
			t.Errorf("Int of %q = %d, %v", tc.in, got, ok)
		}
	}
}

func TestGet(t *testing.T) {
	dict := Value("d1:zi1e1:ad1:k1:ve1:zi2ee")
	for _, tc := range []struct {
		name string
		got  Value
		want string
	}{
		{"a key out of order", dict.Get("a").Get("k"), "1:v"},
		{"the first of a repeated key", dict.Get("z"), "i1e"},
		{"a key of an inner dictionary", dict.Get("k"), ""},
		{"through an absent key", dict.Get("x").Get("y"), ""},
		{"in a list", Value("l1:a1:be").Get("a"), ""},
	} {
		if string(tc.got) != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, tc.got, tc.want)
		}
	}
}

func TestEncode(t *testing.T) {
	got := Dict{"b": List(Int(-1), nil, String([]byte{0})), "absent": nil, "a": String(""), "B": Dict{}.Encode()}.Encode()
	if want := "d1:Bde1:a0:1:bli-1e1:\x00ee"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

var ping = []byte("d1:ad2:id20:abcdefghij01234567894:porti6881e4:wantl2:n42:n6ee1:q4:ping1:t2:aa1:y1:qe")

func readPing() (sum int64) {
	v, _, _ := Parse(ping)
	args := v.Get("a")
	sum, _ = args.Get("port").Int()
	for item := range args.Get("want").Items() {
		b, _ := item.Bytes()
		sum += int64(len(b))
	}
	return sum
}

func TestReadingDoesNotAllocate(t *testing.T) {
	var sum int64
	if n := testing.AllocsPerRun(100, func() { sum = readPing() }); n != 0 || sum != 6881+2+2 {
		t.Errorf("%v allocations to read %d", n, sum)
	}
}

func BenchmarkRead(b *testing.B) {
	b.SetBytes(int64(len(ping)))
	for b.Loop() {
		readPing()
	}
}

func drawValue(t *rapid.T, depth int) Value {
	switch rapid.IntRange(0, min(3, 1+depth)).Draw(t, "kind") {
	case 0:
		return Int(rapid.Int64().Draw(t, "int"))
	case 1:
		return String(rapid.SliceOf(rapid.Byte()).Draw(t, "string"))
	case 2:
		var items []Value
		for range rapid.IntRange(0, 4).Draw(t, "items") {
			items = append(items, drawValue(t, depth-1))
		}
		return List(items...)
	default:
		dict := Dict{}
		for range rapid.IntRange(0, 4).Draw(t, "entries") {
			dict[rapid.String().Draw(t, "key")] = drawValue(t, depth-1)
		}
		return dict.Encode()
	}
}

// rebuild reads v with every accessor and encodes what it finds.
func rebuild(v Value) Value {
	if n, ok := v.Int(); ok {
		return Int(n)
	}
	if s, ok := v.Text(); ok {
		return String(s)
	}
	if v.IsList() {
		items := slices.Collect(v.Items())
		for i := range items {
			items[i] = rebuild(items[i])
		}
		return List(items...)
	}
	dict := Dict{}
	for key, value := range v.Entries() {
		dict[string(key)] = rebuild(value)
	}
	return dict.Encode()
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawValue(t, 4)
		v, rest, err := Parse(want)
		if err != nil || len(rest) > 0 || !bytes.Equal(rebuild(v), want) {
			t.Fatalf("%q came back as %q, rest %q: %v", want, rebuild(v), rest, err)
		}
		cut := want[:rapid.IntRange(0, len(want)-1).Draw(t, "cut")]
		if _, _, err := Parse(cut); !errors.Is(err, ErrTruncated) {
			t.Fatalf("Parse(%q): %v", cut, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(ping)
	f.Add([]byte("li-0e00:d1:b0:1:a0:ee"))
	f.Fuzz(func(t *testing.T, b []byte) {
		rebuild(b[:min(len(b), 1000)]) // Even unchecked bytes must not cause a panic.
		v, rest, err := Parse(b)
		if err != nil {
			return
		}
		if quick, quickRest := next(b); !bytes.Equal(quick, v) || !bytes.Equal(quickRest, rest) {
			t.Fatalf("Parse found %q, but next %q", v, quick)
		}
		if once := rebuild(v); !bytes.Equal(rebuild(once), once) {
			t.Fatalf("%q is not canonical", once)
		}
	})
}
