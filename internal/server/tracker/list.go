package tracker

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"strings"
	"sync/atomic"

	"hither/internal/base/text"
	"hither/internal/base/watch"
	"hither/internal/core/index"
	"hither/internal/wire/metainfo"
)

const (
	// maxListSize has room for a million and a half info-hashes.
	maxListSize = 64 << 20
	// A passkey must be too long to guess, and short enough for a packet.
	minPasskey, maxPasskey = 16, 128
)

// A List is an allow list or a set of passkeys, which is reloaded when its file changes. It is
// safe for concurrent use.
type List[K comparable] struct {
	listFormat[K]
	path    string // empty if it has no file
	version watch.Version
	set     atomic.Pointer[map[K]bool]
	err     atomic.Pointer[error] // the outcome of the last reload
}

// A listFormat describes the file of one kind of list.
type listFormat[K comparable] struct {
	name string
	// headers are the names that the list's column may have in a header row, in lower case and
	// without punctuation.
	headers []string
	// parse returns the members that one cell names.
	parse func(cell string) ([]K, error)
}

var (
	allowFormat   = listFormat[index.Hash]{"allow list", []string{"infohash", "infohashes", "hash", "hashes", "magnet", "magnetlink"}, parseHashes}
	passkeyFormat = listFormat[string]{"passkeys file", []string{"passkey", "passkeys", "key", "keys"}, parsePasskey}
)

// LoadAllowList reads a file of info-hashes or magnet links.
func LoadAllowList(path string) (*List[index.Hash], error) { return load(path, allowFormat) }

// LoadPasskeys reads a file of passkeys. Its errors never quote from the file.
func LoadPasskeys(path string) (*List[string], error) { return load(path, passkeyFormat) }

// AllowOnly returns an allow list that never changes.
func AllowOnly(hashes ...metainfo.Hash) *List[index.Hash] {
	l := &List[index.Hash]{listFormat: allowFormat}
	set := map[index.Hash]bool{}
	for _, h := range hashes {
		set[index.Hash(h)] = true
	}
	l.set.Store(&set)
	return l
}

func load[K comparable](path string, f listFormat[K]) (*List[K], error) {
	l := &List[K]{listFormat: f, path: path, version: watch.Of(path)}
	if err := l.read(); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *List[K]) read() error {
	f, err := os.Open(l.path)
	if err != nil {
		return fmt.Errorf("%s: %w", l.name, err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxListSize+1))
	if err != nil {
		return fmt.Errorf("%s: %w", l.name, err)
	}
	if len(data) > maxListSize {
		return fmt.Errorf("%s is larger than %d MiB, the limit for the %s", l.path, maxListSize>>20, l.name)
	}
	content, err := text.Decode(data)
	if err != nil {
		return fmt.Errorf("%s: %w", l.path, err)
	}
	set, err := l.parseRows(content)
	if err != nil {
		l.revokeAllBut(l.mentioned(content))
		return fmt.Errorf("%s %w", l.path, err)
	}
	l.set.Store(&set)
	return nil
}

// revokeAllBut handles a file with a bad row. It removes the members that the file no longer
// mentions, so that a mistake elsewhere in the file does not keep a revoked passkey in use. It
// adds no member, because in such a file it cannot tell a member from a note. A file that mentions
// no member at all is not taken for a list, and revokes nothing.
func (l *List[K]) revokeAllBut(mentioned map[K]bool) {
	if l.set.Load() == nil || len(mentioned) == 0 {
		return
	}
	maps.DeleteFunc(mentioned, func(k K, _ bool) bool { return !l.Has(k) })
	l.set.Store(&mentioned)
}

func (l *List[K]) members() map[K]bool { return *l.set.Load() }

// Has reports whether k is a member now.
func (l *List[K]) Has(k K) bool { return l.members()[k] }

// Len returns how many members there are now.
func (l *List[K]) Len() int { return len(l.members()) }

// reloadErr returns why the last reload failed, if it did. The list may be nil.
func (l *List[K]) reloadErr() error {
	if l != nil {
		if err := l.err.Load(); err != nil {
			return *err
		}
	}
	return nil
}

// Follow reloads the file whenever it changes, until ctx ends. ifEmpty ends the warning about an empty list, and
// says what that leads to. The list may be nil.
func (l *List[K]) Follow(ctx context.Context, log *slog.Logger, ifEmpty string) {
	if l == nil || l.path == "" {
		return
	}
	logSize := func() {
		if l.Len() == 0 {
			log.Warn("the "+l.name+" is empty, so "+ifEmpty, "file", l.path)
		} else {
			log.Info("read the "+l.name, "file", l.path, "entries", l.Len())
		}
	}
	logSize()
	watch.File(ctx, l.path, l.version, func(watch.Version) {
		err := l.read()
		l.err.Store(&err)
		if err != nil {
			log.Warn("cannot reload the "+l.name+", so the last good one stays in service, less what has been removed from the file", "cause", err)
		} else {
			logSize()
		}
	})
}

// parseHashes reads an info-hash or a magnet link. It cuts a v2 info-hash to 20 bytes, as clients
// do when they announce it.
func parseHashes(cell string) (hashes []index.Hash, err error) {
	if strings.HasPrefix(strings.ToLower(cell), "magnet:") {
		link, err := metainfo.ParseMagnet(cell)
		if !link.Hash.IsZero() {
			hashes = append(hashes, index.Hash(link.Hash))
		}
		if !link.HashV2.IsZero() {
			hashes = append(hashes, index.Hash(link.HashV2[:]))
		}
		return hashes, err
	}
	if v2, err := hex.DecodeString(cell); err == nil && len(v2) == len(metainfo.HashV2{}) {
		return []index.Hash{index.Hash(v2)}, nil
	}
	h, err := metainfo.ParseHash(cell)
	return []index.Hash{index.Hash(h)}, err
}

// parsePasskey checks a passkey. It allows only characters that no client escapes in a URL.
func parsePasskey(cell string) ([]string, error) {
	switch {
	case strings.Trim(cell, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_") != "":
		return nil, errors.New("a passkey has only letters, digits, - and _; make one with openssl rand -hex 16")
	case len(cell) < minPasskey || len(cell) > maxPasskey:
		return nil, fmt.Errorf("a passkey has %d to %d characters; make one with openssl rand -hex 16", minPasskey, maxPasskey)
	}
	return []string{strings.Clone(cell)}, nil
}
