package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"hither/internal/wire/metainfo"
)

// State is the folder in which a node remembers things between runs. It holds
// the metadata of magnet links, so that they resume without peers, a downloaded
// address database, the address beyond NAT, and contacts in the DHT. The name of
// each gives its version.
type State struct{ dir string }

var errNoState = errors.New("this user has no state folder; name one with --state")

// NewState returns the state in dir, or in the user's state folder if dir is
// empty. Nothing is created until something is saved.
func NewState(dir string) State {
	if dir != "" {
		return State{dir}
	}
	base := os.Getenv("XDG_STATE_HOME")
	if home, err := os.UserHomeDir(); base == "" && err == nil && runtime.GOOS == "linux" {
		base = filepath.Join(home, ".local", "state")
	}
	if base == "" {
		base, _ = os.UserConfigDir()
	}
	if base == "" {
		return State{}
	}
	return State{filepath.Join(base, "hither")}
}

// path returns a place in the state folder, or "" if there is none.
func (s State) path(elements ...string) string {
	if s.dir == "" {
		return ""
	}
	return filepath.Join(s.dir, filepath.Join(elements...))
}

// GeoPath returns where a downloaded address database is kept, or "" if there is
// no state folder.
func (s State) GeoPath() string { return s.path("geo-v1", "database") }

// TablePath is GeoPath for the contacts in one kind of DHT.
func (s State) TablePath(kind string) string { return s.path("dht-v1", kind+".json") }

// DaemonPath is GeoPath for the folder of the daemon's own files.
func (s State) DaemonPath() string { return s.path("daemon") }

// DaemonDir returns the folder at DaemonPath, which it creates.
func (s State) DaemonDir() (string, error) {
	if s.dir == "" {
		return "", errNoState
	}
	return s.DaemonPath(), os.MkdirAll(s.DaemonPath(), 0o700)
}

// SnapshotPath returns where the tracker that listens at an address keeps its swarms.
// It makes the folder. If that cannot be written, it returns the path with the error.
func (s State) SnapshotPath(listen netip.AddrPort) (string, error) {
	name := fmt.Sprintf("%s_%d", strings.ReplaceAll(listen.Addr().String(), ":", "-"), listen.Port())
	path := filepath.Join(s.dir, "tracker-v1", name)
	if err := s.save(path+".probe", nil); err != nil {
		return path, err
	}
	return path, os.Remove(path + ".probe")
}

// outsideFor is how long an outside address is remembered. ISPs change them daily.
const outsideFor = 24 * time.Hour

func (s State) outsidePath() string { return filepath.Join(s.dir, "outside-v1") }

// Outside returns the address beyond NAT that was last saved, if that is recent.
func (s State) Outside() netip.Addr {
	if stat, err := os.Stat(s.outsidePath()); s.dir == "" || err != nil || time.Since(stat.ModTime()) > outsideFor {
		return netip.Addr{}
	}
	data, _ := os.ReadFile(s.outsidePath())
	addr, _ := netip.ParseAddr(strings.TrimSpace(string(data)))
	return addr
}

// SaveOutside remembers this host's address beyond NAT.
func (s State) SaveOutside(addr netip.Addr) error {
	return s.save(s.outsidePath(), []byte(addr.String()+"\n"))
}

// InfoPath returns the torrent file in which SaveInfo keeps a torrent's metadata.
func (s State) InfoPath(h metainfo.Hash) string {
	return filepath.Join(s.dir, "metadata-v1", h.String()+".torrent")
}

// Info returns the saved metadata of a torrent, or nil if there is none intact.
func (s State) Info(h metainfo.Hash) *metainfo.Info {
	if s.dir == "" {
		return nil
	}
	data, err := os.ReadFile(s.InfoPath(h))
	if err != nil {
		return nil
	}
	t, err := metainfo.Parse(data)
	if err != nil || t.Info.Flaw() != nil || !slices.Contains(t.Info.IDs(), h) {
		return nil
	}
	return t.Info
}

// SaveInfo saves a torrent's metadata, under each name by which a link may know it.
func (s State) SaveInfo(info *metainfo.Info) error {
	data := (&metainfo.Torrent{Info: info}).Encode()
	for _, id := range info.IDs() {
		if err := s.save(s.InfoPath(id), data); err != nil {
			return err
		}
	}
	return nil
}

// Writable returns why nothing can be saved in the state folder, or nil. It leaves nothing
// behind, so for a folder that is yet to be made it tries the nearest above it.
func (s State) Writable() error {
	if s.dir == "" {
		return errNoState
	}
	dir := s.dir
	for {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
			break
		}
		dir = filepath.Dir(dir)
	}
	f, err := os.CreateTemp(dir, ".hither-draft-")
	if err == nil {
		_, err = f.Write([]byte{0}) // a full disk still takes an empty file
		err = cmp.Or(err, f.Close(), os.Remove(f.Name()))
	}
	if err != nil {
		return fmt.Errorf("cannot write in the state folder %s: %w", s.dir, cause(err))
	}
	return nil
}

func (s State) save(path string, data []byte) error {
	if s.dir == "" {
		return errNoState
	}
	return SaveState(path, data)
}

// SaveState replaces a file of the state folder, which it creates if need be.
func SaveState(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return WriteFile(path, data, true)
}
