package daemon

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"hither/internal/wire/metainfo"
)

func TestAJobIsNamedByAPrefixOrByEitherHash(t *testing.T) {
	l := newJobList()
	first, second, pending := linkJob(metainfo.Hash{0xab, 0xcd, 0xef, 1}), linkJob(metainfo.Hash{0xab, 0xcd, 0xef, 2}), linkJob(metainfo.Hash{7})
	second.source.Magnet.HashV2[0] = 9
	l.insertAll([]*job{first, second})
	pending.phase = adding
	l.reserve(pending)
	for name, want := range map[string][]*job{
		"abcde":                              nil,
		"abcdef":                             {first, second},
		"ABCDEF02":                           {second},
		strings.ToUpper(first.id.String()):   {first},
		second.source.Magnet.HashV2.String(): {second},
		pending.id.String():                  nil,
	} {
		if got := l.named(name); !slices.Equal(got, want) {
			t.Errorf("%s names %d jobs, want %d", name, len(got), len(want))
		}
	}
	if l.sameTorrent(metainfo.Magnet{HashV2: second.source.Magnet.HashV2}) != second || l.sameTorrent(pending.source.Magnet) != pending {
		t.Error("a second add would not find the job that has its torrent")
	}
	for _, j := range []*job{first, second, pending} {
		l.remove(j)
	}
	if len(l.jobs)+len(l.byID)+len(l.byPrefix) > 0 {
		t.Errorf("after all removals the list has %+v", l)
	}
}

// Most moves go to the same place, so that no number is left between the orders there.
func TestMovesKeepTheOrderAtEveryStep(t *testing.T) {
	random, l := rand.New(rand.NewPCG(5, 6)), newJobList()
	var want []*job
	for i := range 8 {
		j := &job{id: metainfo.Hash{byte(i)}}
		l.reserve(j)
		l.insert(j)
		want = append(want, j)
	}
	for step := range 2000 {
		j, position := want[1+random.IntN(len(want)-1)], 2
		if step%100 > 80 {
			position = 1 + random.IntN(len(want)+1)
		}
		others := slices.DeleteFunc(slices.Clone(want), func(other *job) bool { return other == j })
		for _, m := range l.movesTo(j, position) {
			l.setOrder(m.job, m.order)
			if !slices.Equal(slices.DeleteFunc(slices.Clone(l.jobs), func(other *job) bool { return other == j }), others) {
				t.Fatalf("step %d has shuffled the others", step)
			}
		}
		want = slices.Insert(others, min(position-1, len(others)), j)
		if !slices.Equal(l.jobs, want) {
			t.Fatalf("step %d missed position %d", step, position)
		}
	}
}
