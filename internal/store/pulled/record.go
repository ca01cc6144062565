package pulled

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"hither/internal/base/atomicfile"
	"hither/internal/store/localfs"
)

const (
	// recordFormat changes whenever an older Hither would misread a record.
	recordFormat = 1
	// A record is rewritten once it has more than maxLinesPerFile lines for each file. A pull adds two.
	maxLinesPerFile = 4
)

// An entry says that a pull has put one version of a file under a name. It is a line of the record.
type entry struct {
	Format  int    `json:"format"`
	Name    string `json:"name"`
	Version string `json:"version"`
	Size    int64  `json:"size"`
	SHA256  string `json:"sha256"`
	// The times are zero in an entry that is written before the file has its name.
	Modified int64 `json:"modified,omitempty"`
	Changed  int64 `json:"changed,omitempty"`
}

func (e entry) stamp() localfs.Stamp { return localfs.Stamp{Modified: e.Modified, Changed: e.Changed} }

func (e entry) stamped(s localfs.Stamp) entry {
	e.Modified, e.Changed = s.Modified, s.Changed
	return e
}

// A record lists the files that pulls have made in one folder. It is only appended to during a
// pull, so a kill cannot damage it, and several pulls can use it at once. To lose an entry is
// safe, since its file then counts as the user's. A record is safe for concurrent use.
type record struct {
	path string
	note func(string)

	mu      sync.Mutex
	entries map[string][]entry // It has, for each name, all that the file there may be.
	log     *os.File           // It is nil until the first entry is written.
	failed  bool               // A write has failed, and the user has been told.
}

// openRecord reads the record of the folder at a real path.
func openRecord(records, dir string, note func(string)) (*record, error) {
	r := &record{note: note, entries: map[string][]entry{}}
	if records == "" {
		return r, nil
	}
	sum := sha256.Sum256([]byte(dir))
	r.path = filepath.Join(records, hex.EncodeToString(sum[:])+".jsonl")
	data, err := os.ReadFile(r.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.fail(err)
	}
	lines := 0
	for line := range bytes.Lines(data) {
		var e entry
		err := json.Unmarshal(line, &e)
		if e.Format > recordFormat {
			return nil, fmt.Errorf("%s is in format %d, and this hither reads format %d; use a newer hither, or delete that file", r.path, e.Format, recordFormat)
		}
		if err == nil { // A crash may have cut a line short.
			r.apply(e)
			lines++
		}
	}
	if lines > maxLinesPerFile*len(r.entries) {
		r.compact()
	}
	return r, nil
}

func (r *record) apply(e entry) {
	if !e.stamp().IsZero() {
		delete(r.entries, e.Name)
	}
	r.entries[e.Name] = append(r.entries[e.Name], e)
}

func (r *record) compact() {
	var data []byte
	for _, name := range slices.Sorted(maps.Keys(r.entries)) {
		for _, e := range r.entries[name] {
			data = append(data, e.line()...)
		}
	}
	_ = atomicfile.Write(r.path, data, 0o600) // The long record is just as right.
}

// line starts with its line break, so that it never continues a line that was cut short.
func (e entry) line() []byte {
	data, _ := json.Marshal(e) // Strings and numbers always encode.
	return append([]byte("\n"), data...)
}

func (r *record) of(name string) []entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.entries[name]
}

// expect records that a file is about to get its name. What has the name until then stays known.
func (r *record) expect(e entry) { r.add(e.stamped(localfs.Stamp{})) }

// settle records what has a name now. The entry has the file's stamp.
func (r *record) settle(e entry) { r.add(e) }

func (r *record) add(e entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e.Format = recordFormat
	if slices.Equal(r.entries[e.Name], []entry{e}) {
		return
	}
	r.apply(e)
	if r.path == "" || r.failed {
		return
	}
	if err := r.write(e); err != nil {
		r.fail(err)
	}
}

func (r *record) write(e entry) (err error) {
	if r.log == nil {
		if err := os.MkdirAll(filepath.Dir(r.path), 0o700); err != nil {
			return err
		}
		r.log, err = os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
	}
	_, err = r.log.Write(e.line())
	return err
}

func (r *record) fail(err error) {
	r.failed = true
	r.note(fmt.Sprintf("cannot keep a record in %s: %v; a later pull will not update these files unless --state names a folder that can be written",
		filepath.Dir(r.path), localfs.Cause(err)))
}

func (r *record) close() {
	if r.log != nil {
		r.log.Close()
	}
}
