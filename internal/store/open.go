package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"hither/internal/wire/metainfo"
)

// Options adjust Open. The zero value is valid.
type Options struct {
	// MoveAside lets Open go on when the torrent's names are held by files that
	// have nothing in common with it. Each is renamed when its successor is whole.
	MoveAside bool
	// Skip says, for each of the torrent's Files, that it is not wanted. Nil skips
	// none. Whatever holds a skipped file's name is left alone.
	Skip []bool
	// Record, from an earlier run, spares the hashing of what has not changed.
	Record *Record
	// Notify is told what the user should know, such as that a file was moved
	// aside. Concurrent Commits may call it at once. Messages hold names from
	// the torrent.
	Notify func(msg string)
	// Checking is told, one call at a time, how many bytes Open has checked. It
	// is not called if dir holds nothing to check.
	Checking func(done, total int64)
}

// Open prepares dir for the torrent, and checks on all cores what dir already
// holds of it. If that is everything, Open writes nothing.
func Open(ctx context.Context, dir string, info *metainfo.Info, opt Options) (*Files, error) {
	if err := info.Flaw(); err != nil {
		return nil, err
	}
	if !info.Verifiable() {
		return nil, errors.New("this v2 torrent lacks its piece layers, so its content cannot be checked")
	}
	s := &Files{info: info, notify: opt.Notify}
	if s.notify == nil {
		s.notify = func(string) {}
	}
	s.layOut(info, systemRules, opt.Skip)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, failure("create the folder", dir, err)
	}
	var err error
	if s.root, err = openFolder(dir); err != nil {
		return nil, failure("open the folder", dir, err)
	}
	s.handles = newHandles(s.openFile)
	if err := s.resume(ctx, opt); err != nil {
		return nil, cmp.Or(err, s.Close())
	}
	return s, nil
}

// OpenComplete opens, for reading only and with no check, the content that
// Create has just made info from. Like Create it follows symbolic links.
func OpenComplete(path string, info *metainfo.Info) (*Files, error) {
	s := &Files{content: content{length: info.Length, pieceLength: info.PieceLength}, info: info, handles: newHandles(os.Open)}
	for _, f := range info.Files {
		if f.Pad || f.Size == 0 {
			continue
		}
		below := filepath.Join(f.Path[1:]...)
		if below != "" && !filepath.IsLocal(below) {
			return nil, fmt.Errorf("the torrent was not made from %s: %q is outside it", path, below)
		}
		name := filepath.Join(path, below)
		found, err := os.Stat(name)
		if err != nil {
			return nil, failure("read", name, err)
		}
		s.files = append(s.files, &file{offset: f.Offset, size: f.Size, final: name, finished: true, stamp: stampOf(found)})
	}
	s.have = slices.Repeat([]bool{true}, s.pieces())
	s.committed = s.Have()
	return s, nil
}

// layOut names the torrent's files. Skipped ones get names too, so that no name
// depends on the selection.
func (s *Files) layOut(info *metainfo.Info, rules nameRules, skip []bool) {
	s.content = content{length: info.Length, pieceLength: info.PieceLength}
	s.tree = newTree(rules)
	s.entries, s.stagingName = len(info.Files), stagingName(info.ID())
	for i, entry := range info.Files {
		if entry.Pad {
			continue
		}
		f := &file{index: i, offset: entry.Offset, size: entry.Size, executable: entry.Executable, node: s.tree.add(entry.Path)}
		f.final, f.staged = f.node.path(), filepath.Join(s.stagingName, strconv.Itoa(i))
		f.skipped = skip != nil && skip[i]
		if len(entry.Link) > 0 {
			f.link = slices.Concat(entry.Path[:1], entry.Link)
		}
		if f.size == 0 {
			s.empties = append(s.empties, f)
		} else {
			s.files = append(s.files, f)
		}
	}
}

// openFile opens a staged file for writing, and any other for reading only.
func (s *Files) openFile(name string) (*os.File, error) {
	if top, _, _ := strings.Cut(name, string(filepath.Separator)); isStagingName(top) {
		return s.root.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
	}
	return s.root.Open(name)
}

// resume brings s to the state that an unbroken download of the pieces in the
// folder would have reached.
func (s *Files) resume(ctx context.Context, opt Options) error {
	if err := s.lockIfStaged(); err != nil {
		return err
	}
	sv, err := s.survey()
	if err != nil {
		return err
	}
	if err := sv.check(ctx, opt.Record, opt.Checking); err != nil {
		return err
	}
	if f := sv.foreign(); f != nil && !opt.MoveAside {
		return fmt.Errorf("%s already exists and is not this torrent's; move it, or pass --move-aside to have it renamed", s.display(f.final))
	}

	for _, f := range s.files {
		f.missing, f.finished = sv.standing(f)
		f.reach.Store(min(sv.copies[f].staged, f.size))
		f.dirty.Store(!f.finished && sv.copies[f].staged > 0) // a killed run may not have flushed it
		if !f.finished && !f.skipped {
			s.unfinished++
		}
	}
	sv.forgoSkipped()
	s.have = sv.have()
	s.committed = s.Have()
	if s.unfinished == 0 && !sv.salvageable() {
		return s.complete()
	}
	if s.staging == nil {
		if s.staging, err = openStaging(s.root, s.stagingName); err != nil {
			return err
		}
	}
	if err := sv.salvage(ctx); err != nil {
		return err
	}
	if s.unfinished == 0 {
		return s.complete()
	}
	m := &mover{root: s.root}
	defer m.close()
	for _, f := range s.files {
		if err := cmp.Or(ctx.Err(), s.finishIfWhole(f, m)); err != nil {
			return err
		}
	}
	return nil
}

// lockIfStaged takes over the staging folder of an earlier run, if there is one.
func (s *Files) lockIfStaged() error {
	name := s.stagingName
	found, err := s.root.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return failure("read", s.display(name), err)
	case !found.IsDir():
		return inTheWay(s.display(name), found.Mode(), "a folder")
	}
	s.staging, err = openStaging(s.root, name)
	return err
}
