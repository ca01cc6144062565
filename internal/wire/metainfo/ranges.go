package metainfo

import (
	"fmt"
	"strconv"
	"strings"
)

// A FileRange is the files from First to Last, by their positions in [Info.Files].
type FileRange struct{ First, Last int }

// FileRanges are the files that a link selects (BEP 53), written like 0,2,6-8.
type FileRanges []FileRange

func parseFileRanges(s string) (ranges FileRanges, err error) {
	for item := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == ',' }) {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, badFirst := strconv.ParseUint(from, 10, 31)
		last, badLast := strconv.ParseUint(to, 10, 31)
		if badFirst != nil || badLast != nil || first > last {
			return nil, fmt.Errorf("%.80q in so= is neither a file's number nor a rising range; write it like so=0,2,6-8", item)
		}
		ranges = append(ranges, FileRange{int(first), int(last)})
	}
	return ranges, nil
}

func (ranges FileRanges) String() string {
	items := make([]string, len(ranges))
	for i, r := range ranges {
		items[i] = strconv.Itoa(r.First)
		if r.Last != r.First {
			items[i] += "-" + strconv.Itoa(r.Last)
		}
	}
	return strings.Join(items, ",")
}

// Among reports, for each file of a torrent with that many files, whether a range holds it.
func (ranges FileRanges) Among(files int) []bool {
	// Ranges may overlap any number of times, so each is noted only where it starts.
	lastFrom := map[int]int{}
	for _, r := range ranges {
		lastFrom[r.First] = max(lastFrom[r.First], r.Last)
	}
	held, until := make([]bool, files), -1
	for i := range held {
		if last, ok := lastFrom[i]; ok {
			until = max(until, last)
		}
		held[i] = i <= until
	}
	return held
}
