// Package pulled keeps the folder that a pull writes its files into.
//
// A file is written as a [Draft] in a staging folder, and gets its final name once it is whole. A
// record in the state folder says which files pulls have made. Those may be replaced by a newer
// version, and no other file is ever written to.
package pulled

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"hither/internal/content"
	"hither/internal/store/folder"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
	"hither/internal/store/staging"
)

// draftSuffix tells the drafts in a staging folder from its own files.
const draftSuffix = ".part"

// A File is one version of one file of a source.
type File struct {
	// Path is as the source gives it, with slashes. It may be anything at all.
	Path string
	// Size is negative if it is not known.
	Size int64
	// Version changes whenever the bytes do. It is empty if the origin gives none, and the file is
	// then fetched from its start every time.
	Version  string
	Checksum content.Checksum
}

// Config describes a Folder.
type Config struct {
	Dir string
	// Source names what is pulled. Two pulls of one source cannot write to a folder at once.
	Source string
	// Files are all the files of the source, selected or not. A Folder's methods take an index into them.
	Files []File
	// Records is the folder that holds the records. With none, nothing is remembered.
	Records string
	// MoveAside has unrelated files that are in the way renamed. Otherwise they are an error.
	MoveAside bool
	// Note is told of whatever the user should know, from any goroutine.
	Note func(string)
}

// A Folder is the destination of one pull. Different files may be worked on at the same time.
type Folder struct {
	cfg     Config
	root    *folder.Folder
	tree    *names.Tree
	nodes   []*names.Node // It has the safe name of each file.
	staging *staging.Area
	record  *record
}

// Open returns the folder. It writes nothing there until Prepare is called. The caller must close it.
func Open(cfg Config) (*Folder, error) {
	root, err := folder.New(cfg.Dir)
	if err != nil {
		return nil, err
	}
	f := &Folder{cfg: cfg, root: root, tree: names.NewTree(names.SystemRules)}
	for _, file := range cfg.Files {
		f.nodes = append(f.nodes, f.tree.Add(strings.Split(file.Path, "/")))
	}
	id := sha256.Sum256([]byte("hither pull " + cfg.Source))
	f.staging, err = staging.Find(root, names.Staging(content.ID(id[:len(content.ID{})])), nil)
	if err != nil {
		return nil, err
	}
	f.record, err = openRecord(cfg.Records, localfs.RealPath(root.Path), cfg.Note)
	if err != nil {
		return nil, err
	}
	root.KeepOpen()
	return f, nil
}

// Close removes the staging folder unless it holds a draft.
func (f *Folder) Close() error {
	defer f.root.CloseAll()
	f.record.close()
	return f.staging.Close()
}

// Name returns where a file goes, relative to the folder and with slashes. It differs from the
// file's path only if that is unsafe or taken.
func (f *Folder) Name(file int) string { return filepath.ToSlash(f.nodes[file].Path()) }

// Holds reports whether the folder has a file whole and right. It fails if something is in the
// file's way that a pull may not move.
func (f *Folder) Holds(ctx context.Context, file int) (bool, error) {
	want := f.cfg.Files[file]
	found, err := f.examine(ctx, file, func(size int64) bool { return want.Checksum.Known() && size == want.Size })
	switch {
	case err != nil || !found.exists:
		return false, err
	case found.verified || found.made && want.Version != "" && found.entry.Version == want.Version:
		found.entry.Version = want.Version
		f.record.settle(found.entry)
		return true, nil
	case found.made || found.edited || f.cfg.MoveAside:
		return false, nil
	case !want.Checksum.Known() && (want.Size < 0 || want.Size == found.entry.Size):
		return false, nil // It may be the right file, but only the origin's bytes can show that.
	}
	return false, f.inTheWay(file)
}

func (f *Folder) inTheWay(file int) error {
	return fmt.Errorf("%s is in the way: it differs from the source's file, and no pull with this state folder has made it; "+
		"move it, give --move-aside, or choose another --dir", f.root.Display(f.nodes[file].Path()))
}

// Prepare makes the folder ready for some files to be fetched. It locks the staging folder, deletes
// the drafts of versions that the source no longer has, and fails if the files do not fit.
func (f *Folder) Prepare(files []int) error {
	if len(files) == 0 && !f.staging.Exists() {
		return nil
	}
	if err := os.MkdirAll(f.root.Path, 0o777); err != nil {
		return localfs.Failure("make the folder", f.root.Name, err)
	}
	if err := f.staging.Hold(f.staging.Main()); err != nil {
		return err
	}
	if err := f.dropStaleDrafts(); err != nil {
		return localfs.Failure("clean", f.root.Display(f.staging.Main()), err)
	}
	return f.checkRoom(files)
}

func (f *Folder) draftName(file int) string {
	want := f.cfg.Files[file]
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %d", want.Path, want.Version, want.Size))
	return filepath.Join(f.staging.Main(), hex.EncodeToString(sum[:])+draftSuffix)
}

func (f *Folder) dropStaleDrafts() error {
	dir, err := f.root.Open(f.staging.Main())
	if err != nil {
		return err
	}
	defer dir.Close()
	staged, err := dir.Readdirnames(0)
	if err != nil {
		return err
	}
	current := map[string]bool{}
	for file := range f.cfg.Files {
		current[f.draftName(file)] = true
	}
	for _, name := range staged {
		if name = filepath.Join(f.staging.Main(), name); strings.HasSuffix(name, draftSuffix) && !current[name] {
			err = errors.Join(err, f.root.Remove(name))
		}
	}
	return err
}

// Drafted returns how many bytes of a file an earlier run has left.
func (f *Folder) Drafted(file int) int64 {
	found, err := f.root.Lstat(f.draftName(file))
	if err != nil {
		return 0
	}
	return found.Size()
}

func (f *Folder) checkRoom(files []int) error {
	space, err := localfs.MeasureDisk(f.root.Path)
	if err != nil {
		return nil //nolint:nilerr // A disk that does not report its room may still have enough.
	}
	var bytes, inodes int64
	for _, file := range files {
		drafted := f.Drafted(file)
		bytes += max(0, f.cfg.Files[file].Size-drafted+space.Block-1) / space.Block * space.Block
		if drafted == 0 {
			inodes++
		}
		if bytes < 0 {
			return errors.New("the source gives sizes that no disk can hold")
		}
	}
	var why string
	switch {
	case bytes > space.FreeBytes:
		why = fmt.Sprintf("the pull needs %s, and the disk has %s free", humanize.IBytes(uint64(bytes)), humanize.IBytes(uint64(space.FreeBytes)))
	case inodes > space.FreeFiles:
		why = fmt.Sprintf("there are %d files to make, and the disk can take %d more", inodes, space.FreeFiles)
	default:
		return nil
	}
	return fmt.Errorf("there is too little room in %s: %s; free some space, or select fewer files", f.root.Name, why)
}

// lookUp returns what has a file's name, or nil if nothing does. It fails unless that is a plain
// file in plain folders, so no link is ever followed.
func (f *Folder) lookUp(file int) (found fs.FileInfo, err error) {
	var chain []*names.Node
	for n := f.nodes[file]; n != nil; n = n.Parent {
		chain = append(chain, n)
	}
	for _, n := range slices.Backward(chain) {
		found, err = f.root.Lstat(n.Path())
		switch path := f.root.Display(n.Path()); {
		case errors.Is(err, fs.ErrNotExist):
			return nil, nil
		case err != nil:
			return nil, localfs.Failure("read", path, err)
		case n.Kind == names.Folder && !found.IsDir():
			return nil, localfs.InTheWay(path, found.Mode(), "a folder")
		case n.Kind == names.File && !found.Mode().IsRegular():
			return nil, localfs.InTheWay(path, found.Mode(), "a file")
		}
	}
	return found, nil
}

// moveAside gives what has a file's name the first name that neither the folder nor the source has.
func (f *Folder) moveAside(mover *folder.Mover, file int) error {
	node := f.nodes[file]
	for n := 1; ; n++ {
		aside := names.Node{Parent: node.Parent, Name: names.Aside(node.Name, n)}
		if f.tree.Taken(aside.Parent, aside.Name) {
			continue
		}
		err := mover.Rename(node.Path(), aside.Path())
		if err == nil {
			f.cfg.Note(fmt.Sprintf("%s differs from the source's file; moved it to %s", f.root.Display(node.Path()), aside.Name))
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}
