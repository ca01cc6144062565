package cache

// A Hash is the info-hash that names a content.
type Hash [20]byte

// A Level says roughly how much of a content a peer has.
type Level uint8

// Each level starts at the share that it names, and ends just below the next level.
const (
	Begun Level = iota
	Quarter
	Half
	ThreeQuarters
	Whole
)

// LevelOf returns the level of a peer that has the given number of a content's bytes.
func LevelOf(have, size int64) Level {
	if have >= size {
		return Whole
	}
	return min(Level(float64(max(have, 0))/float64(size)*float64(Whole)), ThreeQuarters)
}

// copyShares holds the share of a copy that a peer at each level has, on average.
var copyShares = [Whole + 1]float64{0.125, 0.375, 0.625, 0.875, 1}

// maxDownloadsPerCopy scales criticality to at most 1. A download that has just begun counts as
// an eighth of a copy, so there can never be more than eight downloads for each copy.
const maxDownloadsPerCopy = 8

// Criticality says how badly a network lacks a content, from 0 to 1. At an eighth, the network
// has as many copies of it as downloads.
type Criticality float32

// A Tally counts the peers of one network that fetch or seed one content.
type Tally struct {
	// Demand is the number of downloads that users asked for. They count among the Providers too.
	Demand int
	// Providers is the number of peers at each level.
	Providers [Whole + 1]int
}

// Criticality follows equations 1 and 2 of the paper. It is 0 while demand is below threshold.
func (t *Tally) Criticality(threshold int) Criticality {
	if t.Demand < max(threshold, 1) {
		return 0
	}
	copies := 0.0
	for level, n := range t.Providers {
		copies += float64(n) * copyShares[level]
	}
	return Criticality(float64(t.Demand) / copies / maxDownloadsPerCopy)
}

// A Hint is what an index or a mate says about the criticality of a content. It may be false.
type Hint struct {
	Hash        Hash
	Criticality Criticality
}
