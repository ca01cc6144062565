package store

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"hither/internal/content"
	"hither/internal/store/folder"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
	"hither/internal/store/staging"
)

// A survey is what the download folder holds at one moment, as far as names, sizes and
// stamps tell. It reads no content. Until it ends, no other goroutine has the files, so its
// users read and write their fields without locks.
type survey struct {
	files  *fileList
	at     *location
	record *Record // The record is from an earlier run, and may be nil.
	seen   map[*names.Node]observation
	copies map[*file]copies // findCopies fills this, for the files that have any copy.
}

// copies describes what is under a file's two names. A size is 0 if nothing usable is there.
type copies struct {
	finalSize, stagedSize int64
	stagedStamp           Stamp
}

// A source says which copy of a file to read where both copies have the bytes.
type source uint8

const (
	nowhere source = iota // No choice of copies gives a good piece.
	preferFinal
	preferStaged
)

// newSurvey finds what is under the final names in dir. Of the options it uses Skip, Record
// and Repair. The caller must close the survey's location, or hand it on.
func newSurvey(dir string, c *content.Content, opt Options) (*survey, error) {
	root, err := folder.New(dir)
	if err != nil {
		return nil, err
	}
	var rules *names.Rules
	if opt.Record != nil && opt.Repair == RepairNothing { // A repair may be onto another disk.
		rules = opt.Record.Rules
	}
	if rules == nil {
		rules = names.ChooseRules(root.Path, c.Files)
	}
	at := &location{root: root, placement: Placement{Rules: rules}}
	at.handles = handles.New(at.openFile)
	files := newFileList(c, at.placement.rules(), opt.Skip, opt.Record)

	root.KeepOpen()
	sv := &survey{files: files, at: at, record: opt.Record, seen: locate(root, files.tree, &at.placement), copies: map[*file]copies{}}
	if err := sv.chooseStaging(); err != nil {
		root.CloseAll()
		if opt.Record != nil {
			err = opt.Record.explainByMounts(err) // The mount of a file server that has gone answers with errors.
		}
		return nil, err
	}
	return sv, nil
}

// chooseStaging gives each file its two names, so that it is staged on the disk where it belongs.
// If the torrent's top folder is a disk of its own, the main staging folder goes in it and not
// beside it, unless an earlier run has staged beside it.
func (sv *survey) chooseStaging() (err error) {
	name := names.Staging(sv.files.ID)
	main, extras := name, []string(nil)
	for _, n := range sv.files.tree.Nodes() {
		if sv.seen[n].volume != n {
			continue
		}
		if n.Parent == nil && sv.at.root.Stamp(name).IsZero() {
			main = filepath.Join(n.Path(), name)
		} else {
			extras = append(extras, filepath.Join(n.Path(), name))
		}
	}
	for _, f := range sv.files.all() {
		dir := main
		if volume := sv.seen[f.node].volume; volume != nil {
			dir = filepath.Join(volume.Path(), name)
		}
		f.final, f.staged = f.node.Path(), filepath.Join(dir, strconv.Itoa(f.index))
	}
	sv.at.staging, err = staging.Find(sv.at.root, main, extras)
	return err
}

// findCopies locks the staging folder of an earlier run, if there is one, and notes the copies of each file.
func (sv *survey) findCopies() error {
	area := sv.at.staging
	if area.Exists() {
		// Content on a read-only disk can be served without the lock. A write asks for it again.
		if err := area.Hold(area.Main()); err != nil && !localfs.IsReadOnly(err) {
			return err
		}
	}
	for _, f := range sv.files.withData {
		c := copies{finalSize: sv.seen[f.node].size}
		if f.skipped && c.finalSize > 0 && sv.at.handles.Use(f.final, func(*os.File) error { return nil }) != nil {
			c.finalSize = 0 // A skipped file that cannot be opened is no reason to fail.
		}
		// A file is still in the main staging folder if it was begun before its own folder became a disk.
		for _, name := range slices.Compact([]string{f.staged, filepath.Join(area.Main(), filepath.Base(f.staged))}) {
			if c.stagedSize > 0 || !area.Has(filepath.Dir(name)) {
				continue
			}
			found, err := sv.at.regularFile(name)
			if err != nil {
				return err
			} else if found != nil {
				f.staged, c.stagedSize, c.stagedStamp = name, found.Size(), localfs.StampOf(found)
			}
		}
		if c.finalSize > 0 || c.stagedSize > 0 {
			sv.copies[f] = c
		}
	}
	return nil
}

// copyToRead returns the name of the copy that src reads a span from, or "" if no copy is long enough.
func (sv *survey) copyToRead(span content.Span, src source) string {
	f := sv.files.byIndex[span.File]
	c, end := sv.copies[f], span.InFile+span.Size
	switch {
	case c.finalSize >= end && (src == preferFinal || c.stagedSize < end):
		return f.final
	case c.stagedSize >= end:
		return f.staged
	}
	return ""
}

// isUnchanged reports whether f is under its final name just as the record has it.
func (sv *survey) isUnchanged(f *file) bool {
	seen := sv.seen[f.node]
	return seen.exists && seen.size == f.size && (f.size == 0 || sv.record.file(f.index).Stamp.Matches(seen.stamp))
}

// hasRecordedTime reports whether f seems not to have been written to since the record,
// whatever has happened to its attributes.
func (sv *survey) hasRecordedTime(f *file) bool {
	return sv.seen[f.node].stamp.Modified == sv.record.file(f.index).Stamp.Modified
}
