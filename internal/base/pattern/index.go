package pattern

import (
	"slices"
	"strings"
)

// An Index gives the same matches as its Files, but scans all files only for a glob. It suits
// a long list that is asked for one file at a time. It is safe for concurrent use.
type Index struct {
	all                                     *Files
	byPrintable, bySlashed, byBelow, byBase order
}

// An order has the positions of the files, sorted by one form of their paths.
type order struct {
	form      func(position int) string
	positions []int
}

// NewIndex indexes files. The caller must not add to them afterwards.
func NewIndex(files *Files) *Index {
	sorted := func(form func(*file) string) order {
		o := order{func(position int) string { return form(&files.files[position]) }, make([]int, len(files.files))}
		for i := range o.positions {
			o.positions[i] = i
		}
		slices.SortFunc(o.positions, func(a, b int) int { return strings.Compare(o.form(a), o.form(b)) })
		return o
	}
	return &Index{
		all:         files,
		byPrintable: sorted(func(f *file) string { return f.printable }),
		bySlashed:   sorted(func(f *file) string { return f.slashed }),
		byBelow:     sorted(func(f *file) string { return f.below }),
		byBase:      sorted(func(f *file) string { return f.base }),
	}
}

// Match returns what Files.Match would.
func (x *Index) Match(pattern string) ([]int, error) {
	slashed, name := toSlashes(pattern), nameIn(pattern)
	positions := slices.Concat(
		x.byPrintable.equal(pattern), x.bySlashed.equal(slashed), x.byBase.equal(slashed),
		x.bySlashed.equal(name), x.bySlashed.below(name), x.byBelow.equal(name), x.byBelow.below(name),
	)
	slices.Sort(positions)
	var candidates Files
	for _, position := range slices.Compact(positions) {
		candidates.files = append(candidates.files, x.all.files[position])
	}
	if matches := candidates.matchLiterally(pattern); len(matches) > 0 {
		return matches, nil
	}
	return x.all.Match(pattern)
}

func (o order) equal(s string) []int { return o.between(s, s+"\x00") }

// below returns the positions of the files in a folder. In ASCII, 0 is the character after the slash.
func (o order) below(folder string) []int { return o.between(folder+"/", folder+"0") }

func (o order) between(from, to string) []int {
	search := func(s string) int {
		i, _ := slices.BinarySearchFunc(o.positions, s, func(position int, s string) int { return strings.Compare(o.form(position), s) })
		return i
	}
	return o.positions[search(from):search(to)]
}
