package pattern

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestAnIndexAnswersAsAWalkDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	names := []string{"t", "a", "a.b", "a0", "b", "", ".", "[a]", "*", `a\b`, "a\x1b"}
	somePath := func() (elements []string) {
		for range 1 + random.IntN(3) {
			elements = append(elements, names[random.IntN(len(names))])
		}
		return elements
	}
	for range 200 {
		var files Files
		for i := range 30 {
			files.Add(2*i, somePath())
		}
		index := NewIndex(&files)
		for range 50 {
			pattern := strings.Join(somePath(), "/")
			want, wantErr := files.Match(pattern)
			if got, err := index.Match(pattern); !slices.Equal(got, want) || (err == nil) != (wantErr == nil) {
				t.Fatalf("%q gives %v, %v; want %v, %v", pattern, got, err, want, wantErr)
			}
		}
	}
}
