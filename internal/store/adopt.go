package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"

	"hither/internal/content"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// Adopt moves what the folder from holds of the content into dir's staging folder, where the
// next Open checks it and treats it as fetched. It leaves behind the files that are skipped,
// and those of which dir has a copy. Of the options it uses Skip, Record and Repair.
func Adopt(ctx context.Context, dir, from string, c *content.Content, opt Options) (err error) {
	sv, err := newSurvey(dir, c, opt)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, sv.at.close()) }()
	if missing := missingDisk(sv); missing != nil && opt.Repair < missing.Needs {
		return missing
	}
	if err := sv.at.makeRoot(); err != nil {
		return err
	}
	theirs := recordedFiles(c, &Record{Placement: Placement{Dir: from, Rules: names.ChooseRules(from, c.Files)}})
	for _, f := range sv.files.withData {
		if err := adoptFile(ctx, sv.at, f, theirs.byIndex[f.index]); err != nil {
			return err
		}
	}
	return nil
}

// adoptFile moves the data of theirs, which is the same file in the other folder, to f's staged name.
// It takes the copy under the final name if there is one, and otherwise the staged copy.
func adoptFile(ctx context.Context, at *location, f, theirs *file) error {
	if f.skipped {
		return nil
	}
	for _, name := range [...]string{f.staged, f.final} {
		if found, err := at.root.Stat(name); err == nil && found.Size() == f.size {
			return nil
		}
	}
	var source string
	for _, path := range [...]string{theirs.staged, theirs.final} {
		if found, err := os.Lstat(path); err == nil && found.Mode().IsRegular() {
			source = path
		}
	}
	if source == "" {
		return nil
	}
	if err := at.holdStaging(f); err != nil {
		return err
	}
	if os.Rename(source, at.root.Absolute(f.staged)) == nil {
		return nil
	}
	// The rename has failed, most likely because the source is on another file system.
	if err := at.root.CopyIn(ctx, source, f.staged); err != nil {
		if removeErr := at.root.Remove(f.staged); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
		return localfs.Failure("copy", source, err)
	}
	return nil
}
