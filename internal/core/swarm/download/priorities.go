package download

import (
	"slices"
	"time"

	"hither/internal/base/bitset"
)

// priorities are the user's wishes, which come before rarity. The import rule still holds for every
// piece, and bounds the wait for an urgent one as it does for any other.
type priorities struct {
	urgent []int
	// urgentSince holds, for each of those, when it became urgent.
	urgentSince []time.Duration
	// classes holds the high pieces, and then all pieces that are not low. It is empty if all pieces
	// are alike.
	classes []bitset.Set
	scratch bitset.Set
}

func newPriorities(pieces int, urgent []int, high, low bitset.Set) priorities {
	if high == nil && low == nil {
		return priorities{urgent: urgent}
	}
	first, second := bitset.New(pieces), bitset.Full(pieces)
	first.Union(high)
	for piece := range low.All() {
		second.Remove(piece)
	}
	return priorities{urgent: urgent, classes: []bitset.Set{first, second}, scratch: bitset.New(pieces)}
}

// class returns a number that is lower for a piece which the user wants sooner.
func (pr *priorities) class(piece int) int {
	for i, class := range pr.classes {
		if class.Has(piece) {
			return i
		}
	}
	return len(pr.classes)
}

// intersect returns the pieces that are in both sets. The result is valid until the next call.
func (pr *priorities) intersect(class, held bitset.Set) bitset.Set {
	for i := range class {
		pr.scratch[i] = class[i] & held[i]
	}
	return pr.scratch
}

// dateUrgent fills in urgentSince. A piece that was urgent in the old priorities keeps its time.
func (pr *priorities) dateUrgent(now time.Duration, old *priorities) {
	pr.urgentSince = slices.Repeat([]time.Duration{now}, len(pr.urgent))
	for i, piece := range pr.urgent {
		if before := slices.Index(old.urgent, piece); before >= 0 {
			pr.urgentSince[i] = old.urgentSince[before]
		}
	}
}
