package database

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

	"hither/internal/base/atomicfile"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A Recovery says what [Rebuild] has saved.
type Recovery struct {
	Torrents int    // This many torrents are in the new database.
	Paused   int    // This many of them were paused, because too little is known about them.
	OldFile  string // The damaged database is kept under this path.
}

// Rebuild replaces a damaged database with one that holds what can still be read of it. A torrent
// whose folder can no longer be found out gets defaultDir.
func Rebuild(dir, defaultDir string) (Recovery, error) {
	path := filepath.Join(dir, File)
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Recovery{}, err
	}
	found := salvage(data)
	paused := matchTorrentFiles(found, keysOfTorrentFiles(dir), defaultDir)
	oldFile, err := keepCopy(path, data)
	if err == nil {
		err = replaceDatabase(path, found)
	}
	if err != nil {
		return Recovery{}, fmt.Errorf("cannot rebuild %s: %w", path, err)
	}
	return Recovery{Torrents: len(found[entryBucket]), Paused: paused, OldFile: oldFile}, nil
}

// valueStart matches the start of a value. Values in the current format start with "shelf", and
// those in format 1 with one of the other fields.
var valueStart = regexp.MustCompile(`\{"(shelf|link|dir|pieces|settings)":`)

var v1BucketByFirstField = map[string]bucket{"link": entryBucket, "dir": entryBucket, "pieces": recordBucket, "settings": ledgerBucket}

// salvage returns the latest readable version of each value in a database file. It trusts none of
// the file's pages, and searches the bytes instead: each value is a JSON object that directly
// follows its key. Free pages still hold older versions, so one of those may replace a lost value.
func salvage(data []byte) Contents {
	type valueName struct {
		bucket bucket
		key    string
	}
	found, revisions := Contents{}, map[valueName]int{}
	for at := 0; ; {
		match := valueStart.FindSubmatchIndex(data[at:])
		if match == nil {
			return found
		}
		start, firstField := at+match[0], data[at+match[2]:at+match[3]]
		header := struct {
			Bucket bucket `json:"shelf"`
		}{v1BucketByFirstField[string(firstField)]}
		decoder := json.NewDecoder(bytes.NewReader(data[start:]))
		if decoder.Decode(&header) != nil || keyLengths[header.Bucket] == 0 || start < keyLengths[header.Bucket] {
			at = start + 1
			continue
		}
		at = start + int(decoder.InputOffset())
		key, value := data[start-keyLengths[header.Bucket]:start], data[start:at]
		name := valueName{header.Bucket, string(key)}
		revision, ok := checkHeader(name.bucket, key, value)
		if ok && revision >= revisions[name] && isReadable(name.bucket, value) {
			revisions[name] = revision
			found.set(name.bucket, name.key, value)
		}
	}
}

func isReadable(b bucket, value []byte) bool {
	switch b {
	case entryBucket:
		var e entryV1
		return json.Unmarshal(value, &e) == nil && filepath.IsAbs(e.Dir)
	case recordBucket:
		return json.Unmarshal(value, new(store.Record)) == nil
	case priorityBucket:
		return json.Unmarshal(value, new(priorityPage)) == nil
	default:
		return json.Unmarshal(value, new(Ledger)) == nil
	}
}

// keysOfTorrentFiles returns the database key of each torrent that has a file in the folder.
func keysOfTorrentFiles(dir string) map[string]bool {
	keys := map[string]bool{}
	files, _ := os.ReadDir(filepath.Join(dir, torrentsFolder)) // The folder does not exist until a torrent has a file.
	for _, file := range files {
		if id, err := metainfo.ParseHash(strings.TrimSuffix(file.Name(), ".torrent")); err == nil {
			keys[string(id[:])] = true
		}
	}
	return keys
}

// matchTorrentFiles makes the salvaged values agree with the torrent files, which show what the
// daemon really had. It pauses each torrent about which too little is known to let it write to
// the disk, and returns how many those are.
func matchTorrentFiles(found Contents, hasFile map[string]bool, defaultDir string) (paused int) {
	keys := slices.Concat(slices.Collect(maps.Keys(hasFile)), slices.Collect(maps.Keys(found[entryBucket])))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		var e entryV1
		var r store.Record
		hasEntry := json.Unmarshal(found[entryBucket][key], &e) == nil
		hasRecord := json.Unmarshal(found[recordBucket][key], &r) == nil
		switch {
		case !hasFile[key] && (e.Link == "" || e.HasMetadata): // The torrent had a file, so it was removed before the damage.
			delete(found[entryBucket], key)
			continue
		case !hasEntry:
			e.Dir, e.Added = cmp.Or(r.Dir, defaultDir), time.Now().UTC().Truncate(time.Second)
		case hasFile[key] && hasRecord:
			continue
		}
		e.Paused = true
		value, _ := json.Marshal(e) // An entry cannot fail to be encoded.
		if !isV1(entryBucket, found[entryBucket][key]) {
			value = addHeader(entryBucket, []byte(key), value, 0)
		}
		found.set(entryBucket, key, value)
		paused++
	}
	for _, b := range []bucket{recordBucket, priorityBucket} {
		maps.DeleteFunc(found[b], func(key string, _ []byte) bool { return !hasFile[key[:idLength]] })
	}
	maps.DeleteFunc(found[ledgerBucket], func(key string, _ []byte) bool { return key != ledgerKey })
	return paused
}

// keepCopy stores the damaged data under a name that is not taken yet, and returns that name.
func keepCopy(path string, data []byte) (string, error) {
	name := path + ".damaged"
	for n := 2; ; n++ {
		if err := atomicfile.Create(name, data, 0o600); !errors.Is(err, fs.ErrExist) {
			return name, err
		}
		name = fmt.Sprintf("%s.damaged.%d", path, n)
	}
}

// replaceDatabase builds the new database beside the old one, and then renames it. It cannot use
// atomicfile for that, because bbolt opens and writes its file by itself.
func replaceDatabase(path string, values Contents) error {
	draft := path + ".new"
	defer os.Remove(draft)
	if err := createDatabase(draft, values); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	atomicfile.SyncDir(filepath.Dir(path))
	return nil
}

func createDatabase(path string, values Contents) error {
	if err := removeIfExists(path); err != nil {
		return err
	}
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for name, byKey := range values {
			b, err := tx.CreateBucket([]byte(name))
			if err != nil {
				return err
			}
			for _, key := range slices.Sorted(maps.Keys(byKey)) {
				value := byKey[key]
				if !isV1(name, value) {
					value = addHeader(name, []byte(key), value, 0) // The new file numbers its transactions from the start again.
				}
				if err := b.Put([]byte(key), value); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return cmp.Or(err, db.Close())
}
