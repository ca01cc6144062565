package mainline

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/dht"
	"hither/internal/store/statedir"
)

// The table is saved after firstSave, and then at pauses that double up to maxSavePause,
// so that a node which is killed loses little.
const firstSave, maxSavePause = time.Second, 10 * time.Minute

// A tableFile keeps a node's ID and contacts between runs.
type tableFile struct {
	path   string // If it is empty, nothing is kept.
	listen netip.AddrPort
	log    *slog.Logger
}

// savedTable is the file's content. The name of its folder gives the format's version.
type savedTable struct {
	// Nodes that share the file share its contacts. Only the one at Listen on Host takes
	// the ID, or a fleet started from one disk image would have a single one.
	Host     string         `json:"host"`
	Listen   netip.AddrPort `json:"listen"`
	ID       dht.ID         `json:"id"`
	Contacts []savedContact `json:"contacts"`
}

type savedContact struct {
	Realm dht.Realm      `json:"realm,string,omitzero"`
	ID    dht.ID         `json:"id"`
	Addr  netip.AddrPort `json:"address"`
}

func hostName() string {
	name, _ := os.Hostname() // Without a name, the address alone tells hosts apart.
	return name
}

func (f tableFile) load() (id dht.ID, known []dht.Known) {
	var table savedTable
	data, err := os.ReadFile(f.path)
	if err == nil {
		err = json.Unmarshal(data, &table)
	}
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			f.log.Warn("starting without the saved DHT table", "file", f.path, "cause", err)
		}
		return id, nil
	}
	for _, c := range table.Contacts {
		known = append(known, dht.Known(c))
	}
	if table.Listen == f.listen && table.Host == hostName() {
		id = table.ID
	}
	return id, known
}

// keepSaved saves the contacts whenever they have changed, and once more when ctx ends. It never
// saves an empty table, which would only lose the last one.
func (f tableFile) keepSaved(ctx context.Context, contacts func() (dht.ID, []dht.Known)) {
	var saved []dht.Known
	for pause, running := firstSave, f.path != ""; running; pause = min(2*pause, maxSavePause) {
		running = sleep.For(ctx, pause)
		id, known := contacts()
		table := savedTable{Host: hostName(), Listen: f.listen, ID: id}
		if len(known) == 0 || slices.Equal(known, saved) {
			continue
		}
		for _, k := range known {
			table.Contacts = append(table.Contacts, savedContact(k))
		}
		data, err := json.Marshal(&table)
		if err == nil {
			err = statedir.Save(f.path, data)
		}
		saved = known
		if err != nil {
			f.log.Info("cannot save the DHT table", "cause", err)
		}
	}
}
