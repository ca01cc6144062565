package store

import (
	"encoding/base64"
	"encoding/binary"
	"slices"

	"hither/internal/base/bitset"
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

// A FileState says whose a file is. Its numbers are stored, so they must not change.
type FileState uint8

const (
	// untouched is a file that has never been selected, or has not been looked at.
	untouched FileState = iota
	// present is a file that was under its name when the torrent was added, and has not been checked.
	present
	// fetching is a file that the torrent is to make.
	fetching
	// replacing is like fetching, for a lost file. The user has agreed that a changed copy is moved aside.
	replacing
	// made is a file that was fetched, verified and given its final name by the torrent.
	made
	// takenOver is a file that was whole before the torrent came. It is the user's, and is only read.
	takenOver
	// borrowed is a file that is whole and is served, but was never selected, so it is not the torrent's.
	borrowed
)

// owned reports whether the torrent has made the file or has taken it over.
func (s FileState) owned() bool { return s == made || s == takenOver }

// whole reports whether the file has been verified under its final name.
func (s FileState) whole() bool { return s.owned() || s == borrowed }

// expected reports whether the file should stand under its final name.
func (s FileState) expected() bool { return s.whole() || s == present }

// toBeMade reports whether the torrent has set out to fetch the file, and has not finished.
func (s FileState) toBeMade() bool { return s == fetching || s == replacing }

// onceSelected returns the state that a skipped file has after the user selects it.
func (s FileState) onceSelected() FileState {
	switch s {
	case borrowed:
		return takenOver
	case untouched:
		return fetching
	}
	return s
}

// A FileRecord has the stamp that a file had when it was last verified. For an unfinished
// file, that is the stamp of its staged copy.
type FileRecord struct {
	State FileState
	Stamp Stamp
}

// FileRecords has a FileRecord for each of a torrent's files, pads included.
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

// Verified returns the stamp of a file, and reports whether the file was whole.
func (r *Record) Verified(file int) (_ Stamp, whole bool) {
	f := r.file(file)
	return f.Stamp, f.State.whole()
}

// Owns reports whether the torrent has made a file or has taken it over.
func (r *Record) Owns(file int) bool { return r.file(file).State.owned() }

// WithoutUnchecked returns a copy of the record that forgets the files that were only seen
// and never hashed. It is for a torrent that has learnt that those files are another torrent's.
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
