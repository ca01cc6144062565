package agent

import (
	"fmt"
	"slices"

	"hither/internal/base/pattern"
	"hither/internal/wire/metainfo"
)

// A Selection is the files of a torrent that are fetched. Pad files do not count.
type Selection struct {
	Skip              []bool // It is indexed like the torrent's files.
	Files, TotalFiles int    // So many files are selected, among so many in the torrent.
	Size              int64
}

// SelectFiles returns the files that match any of patterns, or all of them if
// there is no pattern. It fails on a pattern that matches nothing.
func SelectFiles(info *metainfo.Info, patterns []string) (Selection, error) {
	sel := Selection{Skip: slices.Repeat([]bool{len(patterns) > 0}, len(info.Files))}
	var files *pattern.Index
	if len(patterns) > 0 {
		files = IndexFiles(info)
	}
	for _, p := range patterns {
		matches, err := files.Match(p)
		if err != nil {
			return Selection{}, fmt.Errorf("--only '%.200s' %w", p, err)
		}
		for _, i := range matches {
			sel.Skip[i] = false
		}
	}
	return selectionOf(info, sel.Skip), nil
}

// IndexFiles returns an index of a torrent's files for matching patterns. It leaves out pad files.
func IndexFiles(info *metainfo.Info) *pattern.Index {
	files := new(pattern.Files)
	for i, f := range info.Files {
		if !f.Pad {
			files.Add(i, f.Path)
		}
	}
	return pattern.NewIndex(files)
}

func selectionOf(info *metainfo.Info, skip []bool) Selection {
	sel := Selection{Skip: skip}
	for i, f := range info.Files {
		if f.Pad {
			continue
		}
		sel.TotalFiles++
		if !sel.Skip[i] {
			sel.Files++
			sel.Size += f.Size
		}
	}
	return sel
}
