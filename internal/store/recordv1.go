package store

import (
	"hither/internal/base/bitset"
	"hither/internal/content"
	"hither/internal/store/localfs"
)

// A RecordV1 is a Record as version 1 of the daemon's folder has it.
type RecordV1 struct {
	Pieces bitset.Set `json:"pieces"`
	// Files has the time of the last write to each whole file that has data, and otherwise zero.
	Files   []int64 `json:"files"`
	Staging int64   `json:"staging"`
}

// A History is what the daemon knew of a torrent beside a RecordV1.
type History struct {
	Skip     []bool
	Fetched  bool // Some of its content came from others.
	Complete bool
}

// Upgrade returns the record in the current format. Version 1 did not say who made a file, so
// whole files count as the user's if the torrent has never fetched anything.
func (old RecordV1) Upgrade(dir string, files []content.File, h History) *Record {
	r := &Record{Pieces: old.Pieces, Files: make(FileRecords, len(files)), Staging: old.Staging, Placement: Placement{Dir: localfs.RealPath(dir)}}
	whole := takenOver
	if h.Fetched {
		whole = made
	}
	for i, f := range files {
		var modified int64
		if i < len(old.Files) {
			modified = old.Files[i]
		}
		switch {
		case f.Pad:
		case modified != 0:
			r.Files[i] = FileRecord{whole, Stamp{Modified: modified}}
		case h.Skip[i]:
		case f.Size == 0 && h.Complete:
			r.Files[i].State = whole
		default:
			r.Files[i].State = fetching
		}
	}
	return r
}
