package store

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/content"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// A Stamp tells one version of a file from the next, by the times of its last changes.
type Stamp = localfs.Stamp

// A file is one of the content's files or symbolic links. A pad is not a file.
type file struct {
	index        int   // index is its position in the layout's Files.
	offset, size int64 // The offset counts from the start of the first piece.
	executable   bool
	link         []string // link is the path in the content that a symbolic link points to.

	node   *names.Node // node is nil in content that OpenComplete has opened.
	final  string      // final is its name once it is whole.
	staged string      // staged is its name until then.

	// progress.mu guards these two.
	skipped bool // The file is not wanted, so it is not given its final name.
	missing int  // missing counts its pieces that are not committed. Only progress changes it.

	finishing sync.Mutex // Whoever is giving the file its final name holds this lock.
	naming    sync.Mutex // This lock keeps an open from racing with that rename.
	// A writer of the next three fields holds both locks, so a reader needs only one.
	finished bool // The file is read under its final name.
	state    FileState
	// lastWhole is the last verified stamp of a file that was whole, is now lost, and is not being fetched.
	lastWhole Stamp

	dirty atomic.Bool // The file may hold data that has not reached the disk.
	room  reservation // This is the disk space that is set aside for the rest of the file.
	watch watch
}

func (f *file) isFinished() bool {
	f.naming.Lock()
	defer f.naming.Unlock()
	return f.finished
}

// record returns what a Record is to say about f now.
func (f *file) record() FileRecord {
	f.naming.Lock()
	defer f.naming.Unlock()
	if f.state.whole() && !f.finished {
		return FileRecord{f.state, f.lastWhole}
	}
	return FileRecord{f.state, f.watch.verifiedStamp()}
}

// A fileList has a file for each entry of the layout. The list itself never changes.
type fileList struct {
	*content.Content
	tree     *names.Tree
	byIndex  []*file // byIndex has nil for a pad.
	withData []*file // These are in the order of their offsets.
	empties  []*file // These are the empty files and the symbolic links, which no piece covers.
}

// newFileList names the files by rules. Skipped files get names too, so that no name
// depends on the selection. Both skip and record may be nil.
func newFileList(c *content.Content, rules names.Rules, skip []bool, record *Record) *fileList {
	l := &fileList{Content: c, tree: names.NewTree(rules), byIndex: make([]*file, len(c.Files))}
	for i, entry := range c.Files {
		if entry.Pad {
			continue
		}
		f := &file{index: i, offset: entry.Offset, size: entry.Size, executable: entry.Executable, node: l.tree.Add(entry.Path)}
		l.tree.SetUndecoded(f.node, entry.Undecoded)
		f.skipped, f.state = skip != nil && skip[i], record.file(i).State
		if len(entry.Link) > 0 {
			f.link, f.node.Kind = slices.Concat(entry.Path[:1], entry.Link), names.Link
		}
		l.add(f)
	}
	return l
}

func (l *fileList) add(f *file) {
	l.byIndex[f.index] = f
	if f.size == 0 {
		l.empties = append(l.empties, f)
	} else {
		l.withData = append(l.withData, f)
	}
}

// all returns a new slice of the files with data, followed by the empty ones.
func (l *fileList) all() []*file { return slices.Concat(l.withData, l.empties) }

// filesIn yields the files that have bytes in a piece.
func (l *fileList) filesIn(piece int) iter.Seq[*file] {
	return func(yield func(*file) bool) {
		for span := range l.Spans(l.Piece(piece)) {
			if !yield(l.byIndex[span.File]) {
				return
			}
		}
	}
}

// piecesOf returns the first piece that f has bytes in, and the piece after its last.
// The file must not be empty.
func (l *fileList) piecesOf(f *file) (first, end int) {
	return int(f.offset / l.PieceLength), int((f.offset+f.size-1)/l.PieceLength) + 1
}

// hasMoreFilesThan reports whether more than n files have bytes in a piece.
func (l *fileList) hasMoreFilesThan(n, piece int) bool {
	for range l.filesIn(piece) {
		if n == 0 {
			return true
		}
		n--
	}
	return false
}
