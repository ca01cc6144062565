package store

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io/fs"
	"runtime"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/wire/metainfo"
)

// A Record is what was safely on disk at one moment, and whose it was. Given to Open, it
// spares the hashing of all that has not changed since, and shows what has been lost.
// A Record is not changed once it is made. Its methods accept a nil one.
type Record struct {
	Pieces bitset.Set  `json:"pieces"`
	Files  FileRecords `json:"states"`
	// Staging is when the staging folder was made, which tells it from a later one.
	Staging int64 `json:"staging"`
	Placement
}

// A FileState says whose a file is. The numbers are stored.
type FileState uint8

const (
	// untouched is a file that has never been selected, or has not been looked at.
	untouched FileState = iota
	// present stood under its name when the torrent was added, and has not been checked.
	present
	// fetching is a file that the torrent is to make.
	fetching
	// replacing is like fetching, and the user has agreed that a changed copy is moved aside.
	replacing
	// made was fetched, verified and given its final name by the torrent.
	made
	// takenOver was whole before the torrent came. It is the user's, and is only read.
	takenOver
	// borrowed is whole and is served, but was never selected, so it is not the torrent's.
	borrowed
)

// owned reports whether the torrent has made the file or has taken it over.
func (s FileState) owned() bool { return s == made || s == takenOver }

func (s FileState) whole() bool { return s.owned() || s == borrowed }

// expected reports whether the file should stand under its final name.
func (s FileState) expected() bool { return s.whole() || s == present }

// A FileRecord has the stamp that a file had when it was last verified. For an unfinished
// file, that is the stamp of its staged copy.
type FileRecord struct {
	State FileState
	Stamp Stamp
}

// FileRecords has one for each of a torrent's files, pads included.
type FileRecords []FileRecord

// MarshalText packs the records, since a torrent may have a million files.
func (files FileRecords) MarshalText() ([]byte, error) {
	packed, err := binary.Append(nil, binary.LittleEndian, []FileRecord(files))
	return base64.StdEncoding.AppendEncode(nil, packed), err
}

// UnmarshalText reads what MarshalText wrote.
func (files *FileRecords) UnmarshalText(text []byte) error {
	packed, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return err
	}
	*files = make(FileRecords, len(packed)/binary.Size(FileRecord{}))
	_, err = binary.Decode(packed, binary.LittleEndian, []FileRecord(*files))
	return err
}

func (r *Record) file(index int) FileRecord {
	if r == nil || index >= len(r.Files) {
		return FileRecord{}
	}
	return r.Files[index]
}

// Verified returns the stamp of a file that stood whole under its final name.
func (r *Record) Verified(file int) (_ Stamp, whole bool) {
	f := r.file(file)
	return f.Stamp, f.State.whole()
}

// Owns reports whether the torrent has made a file or has taken it over.
func (r *Record) Owns(file int) bool { return r.file(file).State.owned() }

// WithoutUnchecked returns the record without the files that Inspect has only seen. It is
// for a torrent that has learnt that those are another's.
func (r *Record) WithoutUnchecked() *Record {
	rest := *r
	rest.Files = slices.Clone(r.Files)
	for i, f := range rest.Files {
		if f.State == present {
			rest.Files[i] = FileRecord{}
		}
	}
	return &rest
}

// Has reports whether a piece was verified.
func (r *Record) Has(piece int) bool { return r != nil && r.Pieces.Has(piece) }

// Equal reports whether two records say the same.
func (r *Record) Equal(other *Record) bool {
	if r == nil || other == nil {
		return r == other
	}
	return r.Staging == other.Staging && slices.Equal(r.Pieces, other.Pieces) && slices.Equal(r.Files, other.Files) &&
		r.Placement.Equal(&other.Placement)
}

// Record returns what is committed. With flush it first has that written to the disk,
// so that the record also holds after a power cut.
func (s *Files) Record(flush bool) (*Record, error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	r := &Record{Pieces: bitset.New(s.pieces()), Files: make(FileRecords, len(s.byIndex)), Staging: s.staging.madeAt(), Placement: s.placement}
	s.mu.Lock()
	for piece, committed := range s.committed {
		if committed {
			r.Pieces.Add(piece)
		}
	}
	s.mu.Unlock()
	for _, f := range s.byIndex {
		if f == nil {
			continue
		}
		r.Files[f.index] = f.record()
		if flush && f.dirty.Swap(false) {
			if err := s.flush(f); err != nil {
				f.dirty.Store(true)
				return nil, failure("write", s.display(f.final), err)
			}
		}
	}
	return r, nil
}

func (f *file) record() FileRecord {
	f.naming.Lock()
	defer f.naming.Unlock()
	if f.state.whole() && !f.finished {
		return FileRecord{f.state, f.lastWhole}
	}
	return FileRecord{f.state, f.watch.verifiedStamp()}
}

func (s *Files) flush(f *file) error {
	h, finished, err := s.acquire(f)
	if errors.Is(err, fs.ErrNotExist) { // Someone has taken it away, which the next use will find.
		return nil
	} else if err != nil {
		return err
	}
	if !finished || runtime.GOOS != "windows" { // Windows flushes only what is open for writing.
		err = h.Sync()
	}
	return cmp.Or(err, s.handles.release(h))
}

// Inspect looks at dir for a torrent that is being added, and writes no content. Its record
// says where the files belong and, if all that are selected seem to be there, what they are like.
func Inspect(dir string, info *metainfo.Info, skip []bool) (*Record, error) {
	sv, err := lookAt(dir, info, Options{Skip: skip})
	if err != nil {
		return nil, err
	}
	defer sv.root.rest() // Nothing else has been opened.
	r := &Record{Files: make(FileRecords, len(info.Files)), Placement: sv.placement}
	for _, f := range slices.Concat(sv.files, sv.empties) {
		seen := sv.seen[f.node]
		if f.skipped || f.size == 0 && (!seen.exists || seen.size > 0) {
			continue
		}
		if seen.size != f.size {
			clear(r.Files)
			break
		}
		r.Files[f.index] = FileRecord{present, seen.stamp}
	}
	return r, nil
}
