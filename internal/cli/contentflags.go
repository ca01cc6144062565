package cli

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/store/create"
	"hither/internal/store/statedir"
	"hither/internal/wire/metainfo"
)

// maxNamedOmissions keeps the note about files that are left out to a line or two.
const maxNamedOmissions = 5

// contentFlags choose which of a folder's files go in a new torrent.
type contentFlags struct{ filter create.Filter }

func (f *contentFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.filter.Hidden, "hidden", false, "put in the files and folders whose names start with a dot, which are otherwise left out")
	flags.StringArrayVar(&f.filter.Include, "include", nil, "put in the hidden files that match `PATTERN`; may be repeated")
	flags.StringArrayVar(&f.filter.Exclude, "exclude", nil, "leave out the files that match `PATTERN`; may be repeated")
}

// A contentSource says where a new torrent's content is, and which of Hither's own files may lie in it.
type contentSource struct {
	path  string
	out   string // It is the torrent file to write, or is empty.
	state string // It is the value of --state.
}

// hash makes a torrent of the chosen files. It tells the user what it leaves out, and also returns that.
func (f *contentFlags) hash(ctx context.Context, src contentSource, opt create.Options, out *output) (info *metainfo.Info, leftOut []create.Omission, err error) {
	opt.Filter, opt.State = f.filter, statedir.New(src.state)
	opt.Outputs = create.Outputs(src.out, os.Stdout, os.Stderr)
	opt.LeftOut = func(omissions []create.Omission) {
		leftOut = omissions
		noteOmissions(omissions, out)
	}
	info, err = create.Torrent(ctx, src.path, opt)
	return info, leftOut, err
}

// noteOmissions writes a line for each reason for which something was left out.
func noteOmissions(omissions []create.Omission, out *output) {
	const remedy = "; --include PATTERN or --hidden puts them in"
	for _, kind := range []struct {
		reason       create.Reason
		what, advice string
	}{
		{create.Hidden, "hidden files and folders", remedy},
		{create.LinkToHidden, "links to hidden files and folders", remedy},
		{create.Excluded, "what --exclude names", ""},
		{create.OwnOutput, "this command's own output", ""},
		{create.OwnState, "Hither's own state and unfinished files", ""},
	} {
		var paths []string
		for _, o := range omissions {
			if o.Reason == kind.reason {
				paths = append(paths, o.Path)
			}
		}
		if len(paths) == 0 {
			continue
		}
		named := strings.Join(paths[:min(len(paths), maxNamedOmissions)], ", ")
		if more := len(paths) - maxNamedOmissions; more > 0 {
			named += fmt.Sprintf(" and %d more", more)
		}
		out.notef("left out %s: %s%s", kind.what, named, kind.advice)
	}
}
