package database

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/agent"
	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/store"
	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// A Torrent is all that is stored of one torrent.
type Torrent struct {
	ID     metainfo.Hash
	Entry  Entry
	Source agent.Source
	// Priorities and Record are nil while the metadata is not known. Priorities may also be nil
	// if every file has the normal priority.
	Priorities agent.Priorities
	Record     *store.Record
	// Unsaved names the parts that were converted from format 1, and are yet to be stored.
	Unsaved Parts
	// Err says why the torrent cannot be read. If it is set, only ID and Entry have a value.
	Err error
}

// Parts is a set of the parts of a torrent that are stored separately.
type Parts struct{ Entry, Priorities, Record bool }

var errWrongPriorities = errors.New("its priorities are not those of its files")

var priorityByLetter = map[byte]agent.Priority{'s': agent.Skip, 'l': agent.Low, 'n': agent.Normal, 'h': agent.High}

// Load decodes what [Open] has returned. It converts values in format 1 only in memory, so it
// works whether or not the disk has room. That conversion needs the daemon's default trackers.
func (db *DB) Load(stored Contents, defaultTrackers []string) (ledger Ledger, torrents []Torrent, err error) {
	if data := stored[ledgerBucket][ledgerKey]; data != nil {
		if err := json.Unmarshal(data, &ledger); err != nil {
			return Ledger{}, nil, adviseRecovery(db.dir, fmt.Errorf("%w (%w)", ErrDamaged, err))
		}
	}
	torrents = make([]Torrent, 0, len(stored[entryBucket]))
	for key := range stored[entryBucket] {
		t := Torrent{ID: metainfo.Hash([]byte(key))}
		if slices.Contains(db.tombstones.ids, t.ID) {
			continue
		}
		if err := t.decode(stored, db.torrentPath(t.ID), defaultTrackers); err != nil {
			t = Torrent{ID: t.ID, Entry: t.Entry, Err: err}
		}
		torrents = append(torrents, t)
	}
	return ledger, torrents, nil
}

func (t *Torrent) decode(stored Contents, torrentFile string, defaultTrackers []string) error {
	key := string(t.ID[:])
	var e entryV1
	if err := json.Unmarshal(stored[entryBucket][key], &e); err != nil {
		return err
	}
	t.Entry = e.Entry
	if !filepath.IsAbs(t.Entry.Dir) {
		return errors.New("it has no folder")
	}
	if err := t.readSource(torrentFile); err != nil {
		return err
	}
	if isV1(entryBucket, stored[entryBucket][key]) {
		t.upgradeEntry(e.Priorities, defaultTrackers)
	}
	if t.Source.Info == nil {
		return nil
	}
	if err := t.decodePriorities(stored[priorityBucket]); err != nil {
		return err
	}
	return t.decodeRecord(stored[recordBucket][key])
}

// readSource reads the torrent's file, its link, or both if the link's metadata has arrived.
func (t *Torrent) readSource(torrentFile string) (err error) {
	if t.Entry.Link == "" || t.Entry.HasMetadata {
		file, err := os.ReadFile(torrentFile)
		if err != nil {
			return err
		}
		if t.Source, err = agent.ParseSource(torrentFile, file); err != nil {
			return err
		}
		if !slices.Contains(t.Source.Info.IDs(), t.ID) {
			return fmt.Errorf("%s is of another torrent", torrentFile)
		}
	}
	if t.Entry.Link != "" {
		t.Source = agent.Source{Info: t.Source.Info}
		t.Source.Magnet, err = metainfo.ParseMagnet(t.Entry.Link)
	}
	return err
}

// upgradeEntry converts an entry of format 1. That format stored the default trackers among
// those that the user had named for the torrent. They are separated here, so that they do not
// hear of a private torrent.
func (t *Torrent) upgradeEntry(ps agent.Priorities, defaultTrackers []string) {
	e := &t.Entry
	named := agent.Without(e.Trackers, defaultTrackers)
	e.Trackers, e.DefaultTrackers = named, agent.Without(e.Trackers, named)
	t.Priorities = ps
	t.Unsaved.Entry, t.Unsaved.Priorities = true, true
}

func (t *Torrent) decodePriorities(pages map[string][]byte) error {
	info := t.Source.Info
	if t.Priorities != nil && len(t.Priorities) != len(info.Files) {
		return errWrongPriorities
	}
	for first := 0; first < len(info.Files); first += filesPerPage {
		data := pages[string(pageKey(t.ID, first/filesPerPage))]
		if data == nil {
			continue
		}
		var page priorityPage
		if err := json.Unmarshal(data, &page); err != nil {
			return err
		}
		t.Priorities = t.Priorities.With(info, nil, agent.Normal) // This allocates the list if it is nil.
		for i, letter := range []byte(page.Letters) {
			if priorityByLetter[letter] == "" || first+i >= len(info.Files) {
				return errWrongPriorities
			}
			t.Priorities[first+i] = priorityByLetter[letter]
		}
	}
	return nil
}

func (t *Torrent) decodeRecord(data []byte) error {
	info, dir := t.Source.Info, t.Entry.Dir
	if data == nil { // Format 1 had no record until the torrent had run.
		record, err := store.Inspect(dir, content.FromTorrent(info), t.Priorities.Selection(info).Skip)
		if err != nil { // The torrent's first run meets the same error, and reports it.
			record = &store.Record{Placement: store.Placement{Dir: localfs.RealPath(dir)}}
		}
		t.Record, t.Unsaved.Record = record, true
		return nil
	}
	var either struct { // This takes a record of either format.
		store.Record
		Files []int64 `json:"files"`
	}
	if err := json.Unmarshal(data, &either); err != nil {
		return err
	}
	if !isV1(recordBucket, data) {
		t.Record = &either.Record
		return nil
	}
	old := store.RecordV1{Pieces: either.Pieces, Files: either.Files, Staging: either.Staging}
	history := store.History{
		Skip: t.Priorities.Selection(info).Skip, Fetched: t.Entry.ByTier != [place.Tiers]int64{}, Complete: t.Entry.Complete,
	}
	t.Record, t.Unsaved.Record = old.Upgrade(dir, info.Files, history), true
	return nil
}
