package store

import (
	"slices"
	"testing"

	"hither/internal/store/names"
)

// The pieces of chain are aaaa, aabb, bbbb, bbcc and cccc. No disk is involved.
func TestProgressFollowsCommitsAndSelections(t *testing.T) {
	files := newFileList(chain(t).content, names.Rules{}, nil, nil)
	a, b := files.byIndex[0], files.byIndex[1]
	p := newProgress(files, make([]bool, files.Pieces()))

	for _, piece := range []int{0, 1, 1, 2} {
		p.commit(piece)
	}
	if !p.isReadyToFinish(a) || p.isReadyToFinish(b) {
		t.Errorf("a lacks %d pieces, and b lacks %d", a.missing, b.missing)
	}
	p.uncommit(b)
	if got := p.have(); p.isReadyToFinish(a) || !slices.Equal(got, []bool{true, false, false, false, false}) {
		t.Errorf("without b's pieces, it has %v and a lacks %d", got, a.missing)
	}

	p.setSkipped(b, true)
	if notWhole, wanted := p.remaining(); notWhole != 3 || wanted != 2 {
		t.Errorf("%d files are not whole, and %d of them are wanted", notWhole, wanted)
	}
	if got := p.piecesWhere([]*file{b}, true); !slices.Equal(got, []int{2}) {
		t.Errorf("the unwanted pieces are %v", got)
	}
}
