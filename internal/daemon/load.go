package daemon

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file turns what is stored into jobs. A value in the first format is converted in
// memory and marked as unsaved, so that the daemon starts whether or not it can write.

// load lists all that is stored. A torrent that cannot be read is listed as failed, and left as it is.
func (d *Daemon) load(stored contents) error {
	if data := stored[own][ledgerKey]; data != nil {
		if err := json.Unmarshal(data, &d.ledger); err != nil {
			return damaged(d.cfg.Folder, fmt.Errorf("%w (%w)", errDamaged, err))
		}
	}
	var jobs []*job
	for key := range stored[entries] {
		j := &job{d: d, stored: true}
		if copy(j.id[:], key); slices.Contains(d.db.buried, j.id) {
			continue
		}
		if err := j.restore(stored, key); err != nil {
			j.source, j.broken = agent.Source{}, fmt.Errorf("its stored state cannot be read; remove it, and add it again: %w", err)
		} else if info := j.source.Info; info != nil {
			d.claims.add(j, holdingOf(info, j.record))
		}
		if jobs = append(jobs, j); j.Cached != nil {
			d.cached[j] = true
		}
	}
	d.enlistStored(jobs)
	return nil
}

// firstEntry is an entry in the first format, which had the priorities in it.
type firstEntry struct {
	entry
	Priorities agent.Priorities `json:"priorities,omitempty"`
}

func (j *job) restore(stored contents, key string) error {
	var e firstEntry
	if err := json.Unmarshal(stored[entries][key], &e); err != nil {
		return err
	}
	if j.entry = e.entry; !filepath.IsAbs(j.Dir) {
		return errors.New("it has no folder")
	}
	if err := j.restoreSource(); err != nil {
		return err
	}
	if isFirstFormat(entries, stored[entries][key]) {
		j.upgradeEntry(e.Priorities)
	}
	info := j.source.Info
	if info == nil {
		return nil
	}
	if j.priorities != nil && len(j.priorities) != len(info.Files) {
		return errors.New("its priorities are not those of its files")
	}
	if err := j.restorePriorities(stored[priorities]); err != nil {
		return err
	}
	j.countSelected()
	return j.restoreRecord(stored[records][key])
}

func (j *job) restoreSource() (err error) {
	if path := j.d.db.filePath(j.id); j.Link == "" || j.Learned {
		var file []byte
		if file, err = os.ReadFile(path); err == nil {
			j.source, err = agent.ParseSource(path, file)
		}
		if err == nil && !slices.Contains(j.source.Info.IDs(), j.id) {
			err = fmt.Errorf("%s is of another torrent", path)
		}
	}
	if err == nil && j.Link != "" {
		j.source = agent.Source{Info: j.source.Info}
		j.source.Magnet, err = metainfo.ParseMagnet(j.Link)
	}
	return err
}

// upgradeEntry also sets apart the trackers that the configuration has, since the first
// format stored them like those that the user named for one torrent.
func (j *job) upgradeEntry(ps agent.Priorities) {
	named := agent.Unknown(j.Trackers, j.d.cfg.Trackers)
	j.Trackers, j.DefaultTrackers = named, agent.Unknown(j.Trackers, named)
	j.priorities, j.unsaved, j.unsavedPages = ps, true, true
}

func pageKey(id metainfo.Hash, page int) []byte {
	return binary.BigEndian.AppendUint32(id[:], uint32(page))
}

var priorityByLetter = map[byte]agent.Priority{'s': agent.Skip, 'l': agent.Low, 'n': agent.Normal, 'h': agent.High}

func (j *job) restorePriorities(pages map[string][]byte) error {
	info := j.source.Info
	for first := 0; first < len(info.Files); first += pageSize {
		data := pages[string(pageKey(j.id, first/pageSize))]
		if data == nil {
			continue
		}
		var page priorityPage
		if err := json.Unmarshal(data, &page); err != nil {
			return err
		}
		j.priorities = j.priorities.With(info, nil, agent.Normal)
		for i, letter := range []byte(page.Letters) {
			if priorityByLetter[letter] == "" || first+i >= len(info.Files) {
				return errors.New("its priorities are not those of its files")
			}
			j.priorities[first+i] = priorityByLetter[letter]
		}
	}
	return nil
}

// pageWrite stores one page of priorities, as priorityOf gives them.
func (j *job) pageWrite(page int, priorityOf func(file int) agent.Priority) write {
	var letters []byte
	for i := page * pageSize; i < min((page+1)*pageSize, len(j.source.Info.Files)); i++ {
		letters = append(letters, priorityOf(i)[0])
	}
	return put(priorities, pageKey(j.id, page), &priorityPage{string(letters)})
}

func (j *job) restoreRecord(data []byte) (err error) {
	if info := j.source.Info; data == nil { // The first format had none until the torrent had run.
		if j.record, err = store.Inspect(j.Dir, info, j.priorities.Selection(info).Skip); err != nil {
			j.record = &store.Record{Placement: store.Placement{Dir: store.RealPath(j.Dir)}} // Its first run tells of the fault.
		}
		j.unsavedRecord = true
		return nil
	}
	var form struct {
		store.Record
		Files []int64 `json:"files"`
	}
	if err := json.Unmarshal(data, &form); err != nil {
		return err
	}
	if j.record = &form.Record; !isFirstFormat(records, data) {
		return nil
	}
	first, info := store.RecordV1{Pieces: form.Pieces, Files: form.Files, Staging: form.Staging}, j.source.Info
	history := store.History{Skip: j.priorities.Selection(info).Skip, Fetched: j.ByTier != [place.Tiers]int64{}, Complete: j.Complete}
	j.record, j.unsavedRecord = first.Upgrade(j.Dir, info, history), true
	return nil
}
