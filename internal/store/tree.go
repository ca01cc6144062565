package store

import (
	"cmp"
	"slices"
	"strconv"
)

// A node is a file or folder under its final name. The nil node is the download
// folder itself.
type node struct {
	parent *node
	name   string
	onDisk string // the spelling that the disk has in place of name, if it has another
	// undecoded is its name without the torrent's declared encoding, if that may differ.
	undecoded string
	kind      nodeKind
}

type nodeKind uint8

const (
	fileNode nodeKind = iota
	folderNode
	linkNode // a symbolic link that the torrent itself has
)

// path returns where n is, relative to the download folder.
func (n *node) path() string {
	if n.parent == nil {
		return cmp.Or(n.onDisk, n.name)
	}
	return n.parent.path() + separator + cmp.Or(n.onDisk, n.name)
}

// givenPath is path as the torrent spells it.
func (n *node) givenPath() string {
	if n.parent == nil {
		return n.name
	}
	return n.parent.givenPath() + separator + n.name
}

// A slot is one name in one folder.
type slot struct {
	parent *node
	key    string
}

// A tree gives each path of a torrent a safe name of its own. The names depend
// only on the paths and their order, so every run finds the same ones.
type tree struct {
	rules          nameRules
	nodes          []*node        // each after its parent
	folders, files map[slot]*node // by the name that the torrent asked for
	requests       map[slot]int   // how often each name was given or refused
}

func newTree(rules nameRules) *tree {
	return &tree{rules: rules, folders: map[slot]*node{}, files: map[slot]*node{}, requests: map[slot]int{}}
}

// noteUndecoded takes the other path of the file n, which has as many elements as its own or none.
func (t *tree) noteUndecoded(n *node, path []string) {
	for _, element := range slices.Backward(path) {
		n.undecoded, n = t.rules.clean(element), n.parent
	}
}

// add names the file at path, which must not be empty.
func (t *tree) add(path []string) *node {
	var parent *node
	for _, element := range path[:len(path)-1] {
		name := t.rules.clean(element)
		s := t.slot(parent, name)
		if t.folders[s] == nil {
			t.folders[s] = t.claim(parent, name)
			t.folders[s].kind = folderNode
		}
		parent = t.folders[s]
	}
	name := t.rules.clean(path[len(path)-1])
	n := t.claim(parent, name)
	if s := t.slot(parent, name); t.files[s] == nil {
		t.files[s] = n
	}
	return n
}

// claim takes name in parent, or if it is taken, the next free numbered form.
func (t *tree) claim(parent *node, name string) *node {
	wanted := t.slot(parent, name)
	free := name
	for t.taken(parent, free) {
		t.requests[wanted]++
		free = numbered(name, "."+strconv.Itoa(t.requests[wanted]))
	}
	t.requests[t.slot(parent, free)] = 1
	n := &node{parent: parent, name: free}
	t.nodes = append(t.nodes, n)
	return n
}

// find returns the file or folder that was added as path, or nil.
func (t *tree) find(path []string) *node {
	var n *node
	for i, element := range path {
		s := t.slot(n, t.rules.clean(element))
		if file := t.files[s]; file != nil && i == len(path)-1 {
			return file
		}
		if n = t.folders[s]; n == nil {
			return nil
		}
	}
	return n
}

func (t *tree) taken(parent *node, name string) bool { return t.requests[t.slot(parent, name)] > 0 }

func (t *tree) slot(parent *node, name string) slot { return slot{parent, t.rules.key(name)} }
