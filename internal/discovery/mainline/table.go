package mainline

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"hither/internal/base/nap"
	"hither/internal/core/dht"
	"hither/internal/store/statedir"
)

// The table is saved after firstSave, and then at pauses that double up to lastSave,
// so that a node which is killed loses little.
const firstSave, lastSave = time.Second, 10 * time.Minute

// savedTable is the file's content. Its folder's name gives the version.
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
	name, _ := os.Hostname() // without one, the address must do
	return name
}

func (s *Service) load() (id dht.ID, known []dht.Known) {
	var table savedTable
	data, err := os.ReadFile(s.cfg.Table)
	if err == nil {
		err = json.Unmarshal(data, &table)
	}
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			s.cfg.Log.Warn("starting without the saved DHT table", "file", s.cfg.Table, "cause", err)
		}
		return id, nil
	}
	for _, c := range table.Contacts {
		known = append(known, dht.Known(c))
	}
	if table.Listen == s.addr && table.Host == hostName() {
		id = table.ID
	}
	return id, known
}

// keepTable saves the table when it has changed. An empty one would only lose the last.
func (s *Service) keepTable() {
	var saved []dht.Known
	for pause, running := firstSave, s.cfg.Table != ""; running; pause = min(2*pause, lastSave) {
		running = nap.For(s.ctx, pause)
		s.mu.Lock()
		table, known := savedTable{Host: hostName(), Listen: s.addr, ID: s.node.ID()}, s.node.Known()
		s.mu.Unlock()
		if len(known) == 0 || slices.Equal(known, saved) {
			continue
		}
		for _, k := range known {
			table.Contacts = append(table.Contacts, savedContact(k))
		}
		data, err := json.Marshal(&table)
		if err == nil {
			err = statedir.Save(s.cfg.Table, data)
		}
		if saved = known; err != nil {
			s.cfg.Log.Info("cannot save the DHT table", "cause", err)
		}
	}
}
