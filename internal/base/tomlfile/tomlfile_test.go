package tomlfile

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2/unstable"
)

func TestKeysAndSyntaxErrorsHaveTheirLines(t *testing.T) {
	f, err := New("f.toml", []byte("\ufeff# note\r\na = 1\r\n\r\n[b.c]\r\nd.e = [\r\n1]\r\nf = 3GB\r\ng = 1\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	err = f.Walk(func(expr *unstable.Node) error {
		parts, line := f.Key(expr)
		got = append(got, fmt.Sprint(parts, line))
		return nil
	})
	if want := []string{"[a] 2", "[b c] 4", "[d e] 5"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if want := `f.toml line 7: "f = 3GB" is not TOML`; err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
	if f.LastLine() != 8 {
		t.Errorf("the last line is %d, want 8", f.LastLine())
	}
}
