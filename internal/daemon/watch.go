package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"hither/internal/agent"
	"hither/internal/base/sleep"
	"hither/internal/base/text"
	"hither/internal/base/watch"
	"hither/internal/wire/metainfo"
)

// A folderWatcher adds the torrent files and link files that appear in a folder. It takes a file
// once two scans have found it unchanged, since it may still be being written. A file that cannot
// be added stays where it is, and is tried again when it changes.
type folderWatcher struct {
	dir       string
	log       *slog.Logger
	add       func(context.Context, agent.Source) error
	isContent func(path string) bool // This reports the files that must never be added.

	seen       map[string]watchedFile // This is what the last scan found, by path.
	unreadable bool                   // The last scan could not read the folder, and has logged that.
}

type watchedFile struct {
	version watch.Version
	tried   bool // The watcher has tried to add this version.
}

func isLinkFile(name string) bool { return strings.EqualFold(filepath.Ext(name), ".magnet") }

// isWatchedName leaves out the names that start with "._", which macOS gives to files of metadata.
func isWatchedName(name string) bool {
	return (strings.EqualFold(filepath.Ext(name), ".torrent") || isLinkFile(name)) && !strings.HasPrefix(name, "._")
}

func (w *folderWatcher) run(ctx context.Context) {
	for {
		w.scan(ctx)
		if !sleep.For(ctx, watch.Interval) {
			return
		}
	}
}

func (w *folderWatcher) scan(ctx context.Context) {
	entries, err := os.ReadDir(w.dir)
	if err != nil && !w.unreadable {
		w.log.Warn("cannot read the watched folder", "cause", err)
	}
	w.unreadable = err != nil
	last := w.seen
	w.seen = map[string]watchedFile{}
	for _, e := range entries {
		if !isWatchedName(e.Name()) || e.IsDir() || ctx.Err() != nil {
			continue
		}
		path := filepath.Join(w.dir, e.Name())
		now := watchedFile{version: watch.Of(path)}
		if before, ok := last[path]; ok && before.version.Equal(now.version) && !now.version.IsStream() {
			now.tried = true
			if !before.tried && !w.isContent(path) {
				w.addFile(ctx, path)
			}
		}
		w.seen[path] = now
	}
}

func (w *folderWatcher) addFile(ctx context.Context, path string) {
	sources, err := readSources(path)
	for i := 0; err == nil && i < len(sources); i++ {
		err = w.add(ctx, sources[i])
	}
	if err != nil {
		w.log.Warn("cannot add a file of the watched folder", "cause", err)
	} else if err := markAdded(path); err != nil {
		w.log.Warn("cannot rename a file of the watched folder, so it is added again at each start", "cause", err)
	}
}

// markAdded renames a file to a free name that ends in ".added".
func markAdded(path string) error {
	name := path + ".added"
	for n := 2; ; n++ {
		if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			return os.Rename(path, name)
		} else if err != nil {
			return err
		}
		name = fmt.Sprintf("%s.%d.added", path, n)
	}
}

// readSources reads a torrent file, or a file with a magnet link on each line.
func readSources(path string) (sources []agent.Source, err error) {
	data, err := agent.ReadFile(path, metainfo.MaxSize)
	if err != nil {
		return nil, err
	}
	if !isLinkFile(path) {
		src, err := agent.ParseSource(path, data)
		return []agent.Source{src}, err
	}
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, line := range strings.Split(content, "\n") {
		line = strings.Trim(line, " \t\u00a0\u200b\ufeff\"'“”") // These come along when a link is copied from a page.
		if line == "" || line[0] == '#' {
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
