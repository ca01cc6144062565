package oci

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheLaterLayersOfAnImageAreFetchedAhead(t *testing.T) {
	digest := func(n int64) string { return fmt.Sprintf("sha256:%064d", n) }
	manifest := func(config string, layers ...int64) []byte {
		var list []string
		for _, n := range layers {
			list = append(list, fmt.Sprintf(`{"digest":%q,"size":%d}`, digest(n), n))
		}
		return fmt.Appendf(nil, `{"config":{"mediaType":%q},"layers":[%s]}`, config, strings.Join(list, ","))
	}
	for asked, want := range map[int64][]int64{1: {1, 20}, 4: {4, 5, 6, 7}, 7: {7}, 30: nil, 99: nil} {
		var m images
		m.add(manifest(dockerConfig, 1, 2, 3, 4, 5, 6, 7))
		m.add(manifest(dockerConfig, 1, 20))
		m.add(manifest("application/vnd.example.model", 30, 31))
		m.add([]byte("no JSON"))
		sum, _ := ParseDigest(digest(asked))
		var got []int64
		for _, l := range m.takeFrom(sum) {
			got = append(got, l.size)
		}
		if again := m.takeFrom(sum); !slices.Equal(got, want) || again != nil {
			t.Errorf("from layer %d come %v and then %v, want %v", asked, got, again, want)
		}
	}
}
