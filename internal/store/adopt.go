package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"hither/internal/wire/metainfo"
)

// copyStep is how much is copied between two looks at whether to go on.
const copyStep = 64 << 20

// Adopt moves what another folder holds of a torrent into dir's staging folder, where the
// next Open checks it and treats it as fetched. It leaves behind the files that are
// skipped, and those of which dir has a copy. Of the options it takes Skip, Record and Repair.
func Adopt(ctx context.Context, dir, from string, info *metainfo.Info, opt Options) (err error) {
	sv, err := lookAt(dir, info, opt)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, sv.Close()) }()
	if away := sv.missingDisk(); away != nil && opt.Repair < away.Needs {
		return away
	}
	if err := sv.makeFolder(); err != nil {
		return err
	}
	source := AtRest(info, &Record{Placement: Placement{Dir: from, Rules: chooseRules(from, info)}})
	for _, f := range sv.files {
		if err := sv.adopt(ctx, source.byIndex[f.index], f); err != nil {
			return err
		}
	}
	return nil
}

func (s *Files) adopt(ctx context.Context, from, f *file) error {
	for _, name := range [...]string{f.staged, f.final} {
		if found, err := s.root.Stat(name); f.skipped || err == nil && found.Size() == f.size {
			return nil
		}
	}
	var source string
	for _, path := range [...]string{from.staged, from.final} {
		if found, err := os.Lstat(path); err == nil && found.Mode().IsRegular() {
			source = path
		}
	}
	if source == "" {
		return nil
	}
	if err := s.holdStaging(f); err != nil || os.Rename(source, s.root.absolute(f.staged)) == nil {
		return err
	}
	if err := s.copyIn(ctx, source, f.staged); err != nil { // it is on another file system
		if gone := s.root.Remove(f.staged); !errors.Is(gone, fs.ErrNotExist) {
			err = errors.Join(err, gone)
		}
		return failure("copy", source, err)
	}
	return nil
}

func (s *Files) copyIn(ctx context.Context, source, name string) error {
	in, err := os.Open(source)
	if err != nil {
		return err
	}
	defer in.Close()
	found, err := in.Stat()
	if err != nil {
		return err
	}
	out, err := s.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, found.Mode().Perm())
	if err != nil {
		return err
	}
	for err == nil {
		if err = ctx.Err(); err == nil {
			_, err = io.CopyN(out, in, copyStep)
		}
	}
	if errors.Is(err, io.EOF) {
		err = out.Sync()
	}
	return cmp.Or(err, out.Close())
}
