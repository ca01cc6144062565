package swarms

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"hither/internal/base/nap"
)

const (
	// The pause between snapshots is saveEvery, or savePauseFactor times as long as one takes if that is more. So
	// they cost a large tracker no more than a hundredth of a core.
	saveEvery       = 30 * time.Second
	savePauseFactor = 100

	draftSuffix = ".draft-"
	// A draft that has not changed for abandonedAfter was left by a tracker that died.
	abandonedAfter = 10 * time.Minute
)

var errNotPlain = errors.New("something other than a plain file has that name")

// A saveResult holds the time of the last good snapshot, and the error of the last attempt.
type saveResult struct {
	at  time.Time
	err error
}

// checkPlain returns an error if path is a link, a device or anything else that a snapshot must not replace.
func checkPlain(path string) error {
	if found, err := os.Lstat(path); err == nil && !found.Mode().IsRegular() {
		return errNotPlain
	}
	return nil
}

// restore loads the snapshot, if there is one. It renames a damaged one, and keeps the entries
// that came before the damage.
func (m *memory) restore() error {
	path := m.cfg.Snapshot
	err := m.load(path)
	if errors.Is(err, errDamaged) {
		cause, aside := err, path+".damaged-"+rand.Text()[:8]
		if err = os.Rename(path, aside); err == nil {
			m.cfg.Log.Warn("set the snapshot aside; peers return as they announce", "file", aside, "cause", cause, "restored", m.Status().Peers)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot use the snapshot %s: %w", path, err)
	}
	return nil
}

func (m *memory) load(path string) error {
	if err := checkPlain(path); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return readSnapshot(f, m.apply)
}

// keepSaved writes snapshots until ctx ends, and then one more.
func (m *memory) keepSaved(ctx context.Context) error {
	for pause := saveEvery; nap.For(ctx, pause); {
		began, before := time.Now(), m.saved.Load().err
		if err := m.save(); err != nil && before == nil {
			m.cfg.Log.Warn("a restart would lose the swarms", "cause", err)
		}
		pause = max(saveEvery, savePauseFactor*time.Since(began))
	}
	return m.save()
}

func (m *memory) save() error {
	result := saveResult{at: m.now()}
	if err := m.replace(m.cfg.Snapshot); err != nil {
		result = saveResult{m.saved.Load().at, fmt.Errorf("cannot write the snapshot %s: %w", m.cfg.Snapshot, err)}
	}
	m.saved.Store(&result)
	return result.err
}

// replace writes a draft of its own and renames it, so that path is always the whole
// work of one tracker.
func (m *memory) replace(path string) error {
	dir, prefix := filepath.Dir(path), filepath.Base(path)+draftSuffix
	if err := cmp.Or(checkPlain(path), os.MkdirAll(dir, 0o700)); err != nil {
		return err
	}
	removeAbandoned(dir, prefix)
	f, err := os.CreateTemp(dir, prefix+"*")
	if err != nil {
		return err
	}
	if err = cmp.Or(writeSnapshot(f, m.entries()), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return cmp.Or(err, os.Remove(f.Name()))
	}
	return nil
}

// removeAbandoned does its best: a draft that stays only takes room.
func removeAbandoned(dir, prefix string) {
	files, _ := os.ReadDir(dir)
	for _, file := range files {
		if number, ok := strings.CutPrefix(file.Name(), prefix); !ok || strings.Trim(number, "0123456789") != "" {
			continue
		}
		if info, err := file.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(dir, file.Name()))
		}
	}
}
