// Package pull brings the files of a URL, a model, a bucket's folder or an image into a folder.
//
// Package source lists the files, and package store/pulled keeps the folder. A [Pull] selects
// among the files, and reads each through the fleet if it can, and otherwise from the origin.
package pull

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hither/internal/content"
	"hither/internal/pull/source"
	"hither/internal/store/pulled"
)

// DefaultParallel is how many files are fetched at once. huggingface_hub takes as many.
const DefaultParallel = 8

// Config describes a pull.
type Config struct {
	Source  source.Source
	Listing source.Config
	// Include and Exclude are patterns of package base/pattern. With no Include, all files are included.
	Include, Exclude []string

	Dir string
	// Records and MoveAside are as in [pulled.Config].
	Records   string
	MoveAside bool

	// Fleet reads through the fleet. If it is nil or fails, the origin is read directly.
	Fleet Opener
	// Parallel is how many files are fetched at once, or zero for DefaultParallel.
	Parallel int
	// Note is told of whatever the user should know, from any goroutine.
	Note func(string)
}

// A Pull brings one version of a source into a folder.
type Pull struct {
	cfg    Config
	files  []source.File
	folder *pulled.Folder
	tally  tally

	fleetLost atomic.Bool // The fleet is not tried again.
	// firstBypass tells the user once that a file goes around the fleet, since many usually do for one cause.
	firstBypass sync.Once
}

// New returns a pull that has not begun.
func New(cfg Config) *Pull { return &Pull{cfg: cfg} }

// Status returns how far the pull has come. It may be called at any time, from any goroutine.
func (p *Pull) Status() Status { return p.tally.status() }

// Run returns nil once all selected files stand whole under their final names. However it ends,
// another pull of the source goes on from what this one has fetched.
func (p *Pull) Run(ctx context.Context) (err error) {
	selected, err := p.list(ctx)
	if err != nil {
		return err
	}
	p.tally.listed(p.files, selected, idOf(p.files))
	if err := p.openFolder(selected); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.folder.Close()) }()
	missing, err := p.findMissing(ctx, selected)
	if err != nil {
		return err
	}
	if err := p.folder.Prepare(missing); err != nil {
		return err
	}
	return p.fetchAll(ctx, missing)
}

// List returns the files that Run would bring, and writes nothing.
func (p *Pull) List(ctx context.Context) (files []source.File, err error) {
	selected, err := p.list(ctx)
	for _, file := range selected {
		files = append(files, p.files[file])
	}
	return files, err
}

// list asks the origin for its files, and returns the indexes of those that are selected.
func (p *Pull) list(ctx context.Context) ([]int, error) {
	listing, err := p.cfg.Source.List(ctx, p.cfg.Listing)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("cannot pull %s: %w", p.cfg.Source, err))
	}
	p.files = listing.Files
	return selectFiles(listing, p.cfg.Include, p.cfg.Exclude)
}

// idOf returns a name for one version of a source, which is the same on every host.
func idOf(files []source.File) content.ID {
	h := sha256.New()
	for _, f := range files {
		fmt.Fprintf(h, "%q %q %d\n", f.Path, f.Version, f.Size)
	}
	return content.ID(h.Sum(nil)[:len(content.ID{})])
}

func (p *Pull) openFolder(selected []int) (err error) {
	cfg := pulled.Config{Dir: p.cfg.Dir, Source: p.cfg.Source.String(), Records: p.cfg.Records, MoveAside: p.cfg.MoveAside, Note: p.cfg.Note}
	for _, f := range p.files {
		cfg.Files = append(cfg.Files, f.File)
	}
	p.folder, err = pulled.Open(cfg)
	if err != nil {
		return err
	}
	for _, file := range selected {
		if name, path := p.folder.Name(file), p.files[file].Path; name != path {
			p.cfg.Note(fmt.Sprintf("%.200q is not a safe name here, so the file is called %.200q", path, name))
		}
	}
	return nil
}

// forEach calls do for several files at once, until one call fails.
func (p *Pull) forEach(ctx context.Context, files []int, do func(ctx context.Context, file int) error) error {
	calls, running := errgroup.WithContext(ctx)
	calls.SetLimit(cmp.Or(p.cfg.Parallel, DefaultParallel))
	for _, file := range files {
		if running.Err() != nil {
			break
		}
		calls.Go(func() error { return do(running, file) })
	}
	err := calls.Wait()
	return cmp.Or(ctx.Err(), err)
}

// findMissing returns those of the files that the folder does not hold whole and right.
func (p *Pull) findMissing(ctx context.Context, files []int) ([]int, error) {
	held := make([]bool, len(p.files))
	err := p.forEach(ctx, files, func(ctx context.Context, file int) (err error) {
		held[file], err = p.folder.Holds(ctx, file)
		if held[file] {
			p.tally.finished(file, p.files[file].Size)
		}
		return err
	})
	return slices.DeleteFunc(slices.Clone(files), func(file int) bool { return held[file] }), err
}

// fetchAll takes the files in a random order. Hosts that start together then begin with different
// files, and so share the work even for those that are too small to be split.
func (p *Pull) fetchAll(ctx context.Context, files []int) error {
	var remote, atHand []int
	for _, file := range files {
		p.tally.has(file, p.folder.Drafted(file))
		if p.files[file].Locate != nil {
			remote = append(remote, file)
		} else {
			atHand = append(atHand, file)
		}
	}
	p.tally.enter(Fetching)
	rand.Shuffle(len(remote), func(i, j int) { remote[i], remote[j] = remote[j], remote[i] })
	if err := p.forEach(ctx, remote, p.fetch); err != nil {
		return err
	}
	for _, file := range atHand { // An image's index comes last, so that it never names what is missing.
		if err := p.fetch(ctx, file); err != nil {
			return err
		}
	}
	return nil
}
