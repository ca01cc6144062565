package names

import (
	"cmp"
	"slices"
	"strconv"

	"hither/internal/store/localfs"
)

// A Node is a file or folder under its final name. The nil Node is the download
// folder itself.
type Node struct {
	Parent *Node
	Name   string
	// OnDisk is the spelling that the disk already has in place of Name, or is empty.
	// Whoever looks at the disk sets it.
	OnDisk string
	// Undecoded is the name without the torrent's declared encoding, or is empty if the
	// encoding changes nothing.
	Undecoded string
	Kind      Kind
}

// A Kind says what the torrent has under a name.
type Kind uint8

// These are the kinds of node.
const (
	File Kind = iota
	Folder
	Link // A Link is a symbolic link that the torrent itself lists.
)

// Path returns where n is on the disk, relative to the download folder.
func (n *Node) Path() string {
	if n.Parent == nil {
		return cmp.Or(n.OnDisk, n.Name)
	}
	return n.Parent.Path() + localfs.Separator + cmp.Or(n.OnDisk, n.Name)
}

// GivenPath is Path with the names that the tree gave, whatever spelling the disk has.
func (n *Node) GivenPath() string {
	if n.Parent == nil {
		return n.Name
	}
	return n.Parent.GivenPath() + localfs.Separator + n.Name
}

// A slot is one name in one folder.
type slot struct {
	parent *Node
	key    string
}

// A Tree gives each path of a torrent a safe name of its own. The names depend
// only on the rules, the paths and their order, so every run finds the same ones.
type Tree struct {
	rules          Rules
	nodes          []*Node
	folders, files map[slot]*Node // The keys are the names that the torrent asked for.
	requests       map[slot]int   // A name that is taken has 1, plus the numbered forms that were tried for it.
}

// NewTree returns an empty tree whose names obey rules.
func NewTree(rules Rules) *Tree {
	return &Tree{rules: rules, folders: map[slot]*Node{}, files: map[slot]*Node{}, requests: map[slot]int{}}
}

// Nodes returns all files and folders, each after its parent. The caller must not change the slice.
func (t *Tree) Nodes() []*Node { return t.nodes }

// Add names the file at path, which must not be empty, and the folders above it.
func (t *Tree) Add(path []string) *Node {
	var parent *Node
	for _, element := range path[:len(path)-1] {
		name := t.rules.clean(element)
		s := t.slot(parent, name)
		if t.folders[s] == nil {
			t.folders[s] = t.claim(parent, name)
			t.folders[s].Kind = Folder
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

// SetUndecoded records the undecoded path of the file n, in n and in the folders above it.
// The path is either empty or has as many elements as the one that n was added with.
func (t *Tree) SetUndecoded(n *Node, path []string) {
	for _, element := range slices.Backward(path) {
		n.Undecoded, n = t.rules.clean(element), n.Parent
	}
}

// claim takes name in parent, or if it is taken, the next free numbered form.
func (t *Tree) claim(parent *Node, name string) *Node {
	wanted := t.slot(parent, name)
	free := name
	for t.Taken(parent, free) {
		t.requests[wanted]++
		free = numbered(name, "."+strconv.Itoa(t.requests[wanted]))
	}
	t.requests[t.slot(parent, free)] = 1
	n := &Node{Parent: parent, Name: free}
	t.nodes = append(t.nodes, n)
	return n
}

// Find returns the file or folder that was added as path, or nil.
func (t *Tree) Find(path []string) *Node {
	var n *Node
	for i, element := range path {
		s := t.slot(n, t.rules.clean(element))
		if file := t.files[s]; file != nil && i == len(path)-1 {
			return file
		}
		n = t.folders[s]
		if n == nil {
			return nil
		}
	}
	return n
}

// Taken reports whether the tree has given out a name in the folder parent.
func (t *Tree) Taken(parent *Node, name string) bool { return t.requests[t.slot(parent, name)] > 0 }

func (t *Tree) slot(parent *Node, name string) slot { return slot{parent, t.rules.key(name)} }
