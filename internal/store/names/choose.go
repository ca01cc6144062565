package names

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/base/atomicfile"
	"hither/internal/content"
	"hither/internal/store/localfs"
)

// strictRules give names that every disk accepts.
var strictRules = Rules{Windows: true, FoldCase: true}

// ChooseRules returns the rules for a torrent's names in dir, or nil if its names do not
// depend on them. The operating system does not decide this, since NTFS, exFAT and shared
// folders have the rules of Windows on any system.
//
// If dir already holds the affected files under some rules, those rules are used.
// Otherwise ChooseRules probes the disk.
func ChooseRules(dir string, files []content.File) *Rules {
	if SystemRules == strictRules || !dependsOnRules(files) {
		return nil
	}
	plain, strict := pathsUnder(SystemRules, files), pathsUnder(strictRules, files)
	var affected []int
	for i := range plain {
		if plain[i] != strict[i] {
			affected = append(affected, i)
		}
	}
	if len(affected) == 0 {
		return nil
	}
	for _, rules := range []Rules{SystemRules, {Windows: true, FoldCase: SystemRules.FoldCase}, {FoldCase: true}, strictRules} {
		paths, listed := pathsUnder(rules, files), listings{}
		lacks := func(i int) bool { return !listed.hasFile(dir, paths[i], files[i].Size) }
		if !slices.ContainsFunc(affected, lacks) {
			return &rules
		}
	}
	top, _, _ := strings.Cut(plain[affected[0]], localfs.Separator)
	if found, err := os.Stat(filepath.Join(dir, top)); err == nil && found.IsDir() {
		dir = filepath.Join(dir, top)
	}
	return new(probeRules(localfs.NearestExisting(dir)))
}

// dependsOnRules reports whether Windows refuses some name, or two names in one folder might
// differ only in case. It is quick, and spares most torrents the rest of ChooseRules.
func dependsOnRules(files []content.File) bool {
	type name struct{ parent, folded string }
	spelled := map[name]string{}
	var last []string
	for _, f := range files {
		if f.Pad {
			continue
		}
		shared := 0
		for shared < min(len(last), len(f.Path)) && last[shared] == f.Path[shared] {
			shared++
		}
		for i := shared; i < len(f.Path); i++ {
			element, key := f.Path[i], name{folded: strictRules.key(f.Path[i])}
			if i > 0 {
				key.parent = strictRules.key(f.Path[i-1])
			}
			if other, seen := spelled[key]; seen && other != element || windowsRefuses(element) {
				return true
			}
			spelled[key] = element
		}
		last = f.Path
	}
	return false
}

// pathsUnder returns the name of each of a torrent's files, and "" for a pad.
func pathsUnder(rules Rules, files []content.File) []string {
	tree, paths := NewTree(rules), make([]string, len(files))
	for i, f := range files {
		if !f.Pad {
			paths[i] = tree.Add(f.Path).Path()
		}
	}
	return paths
}

// listings has the names in each folder that has been read.
type listings map[string]map[string]bool

// hasFile reports whether dir has a file of that size whose path is spelled exactly so. A
// lookup cannot tell, since a disk that ignores case answers to any spelling.
func (known listings) hasFile(dir, path string, size int64) bool {
	elements := strings.Split(path, localfs.Separator)
	dir = filepath.Join(dir, elements[0]) // A torrent has one top name, and its folder may have thousands of others.
	for _, element := range elements[1:] {
		if known[dir] == nil {
			known[dir] = map[string]bool{}
			entries, _ := os.ReadDir(dir) // What cannot be listed holds nothing that we can use.
			for _, e := range entries {
				known[dir][e.Name()] = true
			}
		}
		if !known[dir][element] {
			return false
		}
		dir = filepath.Join(dir, element)
	}
	found, err := os.Stat(dir)
	return err == nil && found.Size() == size
}

// probeRules makes and deletes empty files in dir to see which rules its disk has.
func probeRules(dir string) Rules {
	name := atomicfile.DraftPrefix + rand.Text()
	create := func(name string) bool {
		return os.WriteFile(filepath.Join(dir, name), nil, 0o666) == nil
	}
	if !create(name) {
		return SystemRules // Nothing can be fetched here anyway.
	}
	defer os.Remove(filepath.Join(dir, name))
	_, otherCase := os.Lstat(filepath.Join(dir, strings.ToLower(name)))
	rules := Rules{Windows: true, FoldCase: SystemRules.FoldCase || otherCase == nil}
	// The question mark is there because NTFS may take a colon for the start of a stream's name.
	if odd := name + "?:x"; create(odd) {
		rules.Windows = os.Remove(filepath.Join(dir, odd)) != nil
	}
	return rules
}
