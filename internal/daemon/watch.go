package daemon

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/agent"
	"hither/internal/base/nap"
	"hither/internal/base/text"
	"hither/internal/base/watch"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A sighting is a file of the watched folder.
type sighting struct {
	version watch.Version
	tried   bool
}

// watch adds each torrent that appears in a folder, once two looks agree on it. One that
// cannot be added stays where it is, and is tried again if it changes.
func (d *Daemon) watch(ctx context.Context) {
	var seen map[string]sighting
	for failing := false; ; {
		found, err := os.ReadDir(d.cfg.Watch)
		if err != nil && !failing {
			d.cfg.Log.Warn("cannot read the watched folder", "cause", err)
		}
		last := seen
		seen, failing = map[string]sighting{}, err != nil
		for _, e := range found {
			path := filepath.Join(d.cfg.Watch, e.Name())
			if !isWatched(e.Name()) || e.IsDir() || ctx.Err() != nil {
				continue
			}
			now := sighting{version: watch.Of(path)}
			if before, ok := last[path]; ok && before.version.Equal(now.version) && !now.version.IsStream() {
				if now.tried = true; !before.tried && !d.isContent(path) {
					d.take(ctx, path)
				}
			}
			seen[path] = now
		}
		if !nap.For(ctx, watch.Interval) {
			return
		}
	}
}

func isLinkFile(name string) bool { return strings.EqualFold(filepath.Ext(name), ".magnet") }

func isWatched(name string) bool {
	return (strings.EqualFold(filepath.Ext(name), ".torrent") || isLinkFile(name)) && !strings.HasPrefix(name, "._")
}

// isContent reports whether a file of the watched folder is one of a torrent's, or was until
// that was removed. Whoever made that torrent must not be able to have more added.
func (d *Daemon) isContent(path string) bool {
	path = store.RealPath(path)
	d.mu.Lock()
	sum, claimed := d.ledger.LeftBehind[path], slices.ContainsFunc(d.claims.byKey[keyOf(path)], claim.inUse)
	d.mu.Unlock()
	return claimed || sum != nil && bytes.Equal(sum, sumOf(path))
}

// sumOf returns the SHA-256 of a file that could be added, or nil.
func sumOf(path string) []byte {
	data, err := agent.ReadFile(path, metainfo.MaxSize)
	if err != nil {
		return nil
	}
	return new(sha256.Sum256(data))[:]
}

// rememberLeftBehind notes the files that a job which is being removed leaves in the watched
// folder, or in its own, which may be watched later.
func (d *Daemon) rememberLeftBehind(j *job) {
	info := j.source.Info
	if info == nil || !slices.ContainsFunc(info.Files, func(f metainfo.File) bool { return isWatched(f.Path[len(f.Path)-1]) }) {
		return
	}
	folders, left := []string{j.record.Dir}, map[string][]byte{}
	if d.cfg.Watch != "" {
		folders = append(folders, store.RealPath(d.cfg.Watch))
	}
	for i, path := range j.record.Paths(info) {
		if j.record.Owns(i) && slices.Contains(folders, filepath.Dir(path)) && isWatched(filepath.Base(path)) {
			if sum := sumOf(path); sum != nil {
				left[path] = sum
			}
		}
	}
	if len(left) == 0 {
		return
	}
	d.mu.Lock()
	for path, sum := range d.ledger.LeftBehind {
		if _, err := os.Lstat(path); err == nil && left[path] == nil {
			left[path] = sum
		}
	}
	d.ledger.LeftBehind, d.unsavedLedger = left, true
	d.mu.Unlock()
	_ = d.saveLedger() // A full disk must not stop the removal, and the next round of saving tries again.
}

func (d *Daemon) take(ctx context.Context, path string) {
	sources, err := readWatched(path, isLinkFile(path))
	for i := 0; err == nil && i < len(sources); i++ {
		_, _, err = d.add(ctx, sources[i], model.Add{})
	}
	if err != nil {
		d.cfg.Log.Warn("cannot add a file of the watched folder", "cause", err)
		return
	}
	for n, name := 2, path+".added"; ; n, name = n+1, fmt.Sprintf("%s.%d.added", path, n) {
		if _, err = os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			err = os.Rename(path, name)
		} else if err == nil {
			continue
		}
		if err != nil {
			d.cfg.Log.Warn("cannot rename a file of the watched folder, so it is added again at each start", "cause", err)
		}
		return
	}
}

// readWatched reads a torrent file, or magnet links, one to a line.
func readWatched(path string, isLink bool) (sources []agent.Source, err error) {
	data, err := agent.ReadFile(path, metainfo.MaxSize)
	if err != nil {
		return nil, err
	}
	if !isLink {
		src, err := agent.ParseSource(path, data)
		return []agent.Source{src}, err
	}
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, line := range strings.Split(content, "\n") {
		if line = strings.Trim(line, " \t\u00a0\u200b\ufeff\"'“”"); line == "" || line[0] == '#' {
			continue
		}
		magnet, err := metainfo.ParseMagnet(line)
		if err != nil {
			return nil, fmt.Errorf("%s line %d: %w", path, i+1, err)
		}
		sources = append(sources, agent.Source{Magnet: magnet})
	}
	if len(sources) == 0 {
		return nil, fmt.Errorf("%s holds no magnet link", path)
	}
	return sources, nil
}
