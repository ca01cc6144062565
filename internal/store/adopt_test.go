package store

import (
	"testing"
)

func TestAdoptTakesWholeAndStagedFilesAndOverwritesNothing(t *testing.T) {
	files := []entry{plain("t/whole", "aaaa"), plain("t/begun", "bbbbcccc"), plain("t/skipped", "dddd"), plain("t/mine", "eeee")}
	from, to := newFixture(t, t.TempDir(), 4, files...), newFixture(t, t.TempDir(), 4, files...)
	s, err := from.tryOpen(false)
	must(t, err)
	from.fetch(s, 0, 1, 3, 4)
	must(t, s.Close())

	put(t, to.dir, listing{"t/mine": "MINE"})
	to.skip = []bool{false, false, true, false}
	must(t, Adopt(t.Context(), to.dir, from.dir, to.content, Options{Skip: to.skip}))
	from.expect(listing{"t/skipped": "dddd", "t/mine": "eeee"})
	_, err = to.tryOpen(false)
	wantError(t, err, "already exists")

	s, err = to.tryOpen(true)
	must(t, err)
	to.fetch(s, 2, 4)
	must(t, s.Close())
	to.expect(listing{"t/whole": "aaaa", "t/begun": "bbbbcccc", "t/mine": "eeee", "t/mine.old": "MINE"})
}
