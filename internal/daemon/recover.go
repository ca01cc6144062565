package daemon

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"

	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file rebuilds a damaged database. It trusts none of the file's pages, and searches the
// bytes for values instead: each is a JSON object that stands right behind its key.

// valueStart matches the start of a value. All but the first are how values begin in the first format.
var valueStart = regexp.MustCompile(`\{"(shelf|link|dir|pieces|settings)":`)

var shelfByFirstField = map[string]shelf{"link": entries, "dir": entries, "pieces": records, "settings": own}

// salvage returns the latest version of each value that can be read. The file keeps
// older versions in its free pages, so one of those may stand in for a value that is lost.
func salvage(data []byte) contents {
	type name struct {
		shelf shelf
		key   string
	}
	found, revisions := contents{}, map[name]int{}
	for at := 0; ; {
		match := valueStart.FindSubmatchIndex(data[at:])
		if match == nil {
			return found
		}
		start := at + match[0]
		var head struct {
			Shelf shelf `json:"shelf"`
		}
		head.Shelf = shelfByFirstField[string(data[at+match[2]:at+match[3]])]
		decoder := json.NewDecoder(bytes.NewReader(data[start:]))
		if decoder.Decode(&head) != nil || keyLengths[head.Shelf] == 0 || start < keyLengths[head.Shelf] {
			at = start + 1
			continue
		}
		at = start + int(decoder.InputOffset())
		n := name{head.Shelf, string(data[start-keyLengths[head.Shelf] : start])}
		revision, sound := unseal(n.shelf, []byte(n.key), data[start:at])
		if sound && revision >= revisions[n] && isReadable(n.shelf, data[start:at]) {
			revisions[n] = revision
			found.set(n.shelf, n.key, data[start:at])
		}
	}
}

func isReadable(s shelf, value []byte) bool {
	switch s {
	case entries:
		var e firstEntry
		return json.Unmarshal(value, &e) == nil && filepath.IsAbs(e.Dir)
	case records:
		return json.Unmarshal(value, new(store.Record)) == nil
	case priorities:
		return json.Unmarshal(value, new(priorityPage)) == nil
	default:
		return json.Unmarshal(value, new(ledger)) == nil
	}
}

// reconcile makes what was salvaged agree with the torrents' files. It pauses each torrent
// about which too little is known to let it write, and returns how many those are.
func reconcile(found contents, cfg Config) (paused int) {
	hasFile := map[string]bool{}
	files, _ := os.ReadDir(filepath.Join(cfg.Folder, torrentsFolder)) // There may be none.
	for _, file := range files {
		if id, err := metainfo.ParseHash(strings.TrimSuffix(file.Name(), ".torrent")); err == nil {
			hasFile[string(id[:])] = true
		}
	}
	keys := slices.Concat(slices.Collect(maps.Keys(hasFile)), slices.Collect(maps.Keys(found[entries])))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		var e firstEntry
		var r store.Record
		hasEntry, hasRecord := json.Unmarshal(found[entries][key], &e) == nil, json.Unmarshal(found[records][key], &r) == nil
		switch {
		case !hasFile[key] && (e.Link == "" || e.Learned): // It was removed before the damage.
			delete(found[entries], key)
			continue
		case !hasEntry:
			e.Dir, e.Added = cmp.Or(r.Dir, cfg.Dir), time.Now().UTC().Truncate(time.Second)
		case hasFile[key] && hasRecord:
			continue
		}
		e.Paused = true
		value, _ := json.Marshal(e) // Nothing that is stored can fail to be encoded.
		if !isFirstFormat(entries, found[entries][key]) {
			value = seal(entries, []byte(key), value, 0)
		}
		found.set(entries, key, value)
		paused++
	}
	for _, s := range []shelf{records, priorities} {
		maps.DeleteFunc(found[s], func(key string, _ []byte) bool { return !hasFile[key[:keyLengths[entries]]] })
	}
	maps.DeleteFunc(found[own], func(key string, _ []byte) bool { return key != ledgerKey })
	return paused
}

// rebuild replaces the database with one that has what can be read of it, and keeps the old file.
func rebuild(cfg Config) error {
	path := filepath.Join(cfg.Folder, DatabaseFile)
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found := salvage(data)
	paused := reconcile(found, cfg)
	kept := path + ".damaged"
	for n := 2; ; n++ {
		if err = store.WriteFile(kept, data, false); !errors.Is(err, fs.ErrExist) {
			break
		}
		kept = fmt.Sprintf("%s.damaged.%d", path, n)
	}
	draft := path + ".new"
	defer os.Remove(draft)
	if err == nil {
		err = writeDatabase(draft, found)
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return fmt.Errorf("cannot rebuild %s: %w", path, err)
	}
	store.SyncFolder(cfg.Folder)
	cfg.Log.Warn("rebuilt the damaged database; look at the folders of the paused torrents before you resume them",
		"torrents", len(found[entries]), "paused", paused, "old file", kept)
	return nil
}

func writeDatabase(path string, values contents) error {
	if err := removeIfThere(path); err != nil {
		return err
	}
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for s, byKey := range values {
			bucket, err := tx.CreateBucket([]byte(s))
			for _, key := range slices.Sorted(maps.Keys(byKey)) {
				value := byKey[key]
				if !isFirstFormat(s, value) {
					value = seal(s, []byte(key), value, 0) // The transactions of the new file count from the start again.
				}
				if err == nil {
					err = bucket.Put([]byte(key), value)
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return cmp.Or(err, db.Close())
}
