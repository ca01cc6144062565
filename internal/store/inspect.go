package store

import "hither/internal/content"

// Inspect looks at dir for a torrent that is being added. It hashes nothing, and writes no
// content. Its record says where the files belong. If every selected file is there with the
// right size, the record also has their stamps, so that a later change to one is noticed.
func Inspect(dir string, c *content.Content, skip []bool) (*Record, error) {
	sv, err := newSurvey(dir, c, Options{Skip: skip})
	if err != nil {
		return nil, err
	}
	defer sv.at.root.CloseAll() // Nothing else has been opened.
	r := &Record{Files: make(FileRecords, len(c.Files)), Placement: sv.at.placement}
	for _, f := range sv.files.all() {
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
