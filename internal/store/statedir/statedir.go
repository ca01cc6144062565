// Package statedir is the folder in which a node remembers things between runs: the metadata
// of magnet links, so that they resume without peers, a downloaded address database, the
// host's address beyond NAT, contacts in the DHT, and the files of the daemon and the tracker.
// The names in it end in the version of their format, as in geo-v1.
package statedir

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

	"hither/internal/base/atomicfile"
	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// A Dir is a state folder. The zero Dir stands for a user who has none: it holds
// nothing, and saving in it fails.
type Dir struct{ path string }

var errNoState = errors.New("this user has no state folder; name one with --state")

// New returns the state folder at dir, or the user's default one if dir is
// empty. Nothing is created until something is saved.
func New(dir string) Dir {
	if dir != "" {
		return Dir{dir}
	}
	base := os.Getenv("XDG_STATE_HOME")
	if home, err := os.UserHomeDir(); base == "" && err == nil && runtime.GOOS == "linux" {
		base = filepath.Join(home, ".local", "state")
	}
	if base == "" {
		base, _ = os.UserConfigDir()
	}
	if base == "" {
		return Dir{}
	}
	return Dir{filepath.Join(base, "hither")}
}

// Path returns the path of the state folder, or "" if there is none.
func (d Dir) Path() string { return d.path }

// join returns a path in the state folder, or "" if there is no state folder.
func (d Dir) join(elements ...string) string {
	if d.path == "" {
		return ""
	}
	return filepath.Join(d.path, filepath.Join(elements...))
}

// GeoPath returns where a downloaded address database is kept, or "" if there is
// no state folder.
func (d Dir) GeoPath() string { return d.join("geo-v1", "database") }

// TablePath returns where the contacts in one kind of DHT are kept, or "" if there is no state folder.
func (d Dir) TablePath(kind string) string { return d.join("dht-v1", kind+".json") }

// PulledPath returns the folder that records which files hither pull has made, or "" if there is no state folder.
func (d Dir) PulledPath() string { return d.join("pulled-v1") }

// DaemonPath returns the folder of the daemon's own files, or "" if there is no state folder.
func (d Dir) DaemonPath() string { return d.join("daemon") }

// DaemonDir is like DaemonPath, but also creates the folder.
func (d Dir) DaemonDir() (string, error) {
	if d.path == "" {
		return "", errNoState
	}
	return d.DaemonPath(), os.MkdirAll(d.DaemonPath(), 0o700)
}

// SnapshotPath returns where the tracker that listens at an address keeps its swarms.
// It makes the folder. If that cannot be written, it returns the path with the error.
func (d Dir) SnapshotPath(listen netip.AddrPort) (string, error) {
	name := fmt.Sprintf("%s_%d", strings.ReplaceAll(listen.Addr().String(), ":", "-"), listen.Port())
	path := filepath.Join(d.path, "tracker-v1", name)
	if err := d.save(path+".probe", nil); err != nil {
		return path, err
	}
	return path, os.Remove(path + ".probe")
}

// outsideMaxAge is how long an outside address is remembered. ISPs change them daily.
const outsideMaxAge = 24 * time.Hour

func (d Dir) outsidePath() string { return filepath.Join(d.path, "outside-v1") }

// Outside returns the address beyond NAT that was last saved, if that is recent.
func (d Dir) Outside() netip.Addr {
	if stat, err := os.Stat(d.outsidePath()); d.path == "" || err != nil || time.Since(stat.ModTime()) > outsideMaxAge {
		return netip.Addr{}
	}
	data, _ := os.ReadFile(d.outsidePath())
	addr, _ := netip.ParseAddr(strings.TrimSpace(string(data)))
	return addr
}

// SaveOutside remembers this host's address beyond NAT.
func (d Dir) SaveOutside(addr netip.Addr) error {
	return d.save(d.outsidePath(), []byte(addr.String()+"\n"))
}

// InfoPath returns the torrent file in which SaveInfo keeps a torrent's metadata.
func (d Dir) InfoPath(h metainfo.Hash) string {
	return filepath.Join(d.path, "metadata-v1", h.String()+".torrent")
}

// Info returns the saved metadata of a torrent, or nil if there is none intact.
func (d Dir) Info(h metainfo.Hash) *metainfo.Info {
	if d.path == "" {
		return nil
	}
	data, err := os.ReadFile(d.InfoPath(h))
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
func (d Dir) SaveInfo(info *metainfo.Info) error {
	data := (&metainfo.Torrent{Info: info}).Encode()
	for _, id := range info.IDs() {
		if err := d.save(d.InfoPath(id), data); err != nil {
			return err
		}
	}
	return nil
}

// Writable returns why nothing can be saved in the state folder, or nil. It leaves nothing
// behind, so if the folder is yet to be made, it tries the nearest folder above it.
func (d Dir) Writable() error {
	if d.path == "" {
		return errNoState
	}
	dir := d.path
	for {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
			break
		}
		dir = filepath.Dir(dir)
	}
	f, err := os.CreateTemp(dir, atomicfile.DraftPrefix)
	if err == nil {
		_, err = f.Write([]byte{0}) // A full disk would still take an empty file.
		err = cmp.Or(err, f.Close(), os.Remove(f.Name()))
	}
	if err != nil {
		return fmt.Errorf("cannot write in the state folder %s: %w", d.path, localfs.Cause(err))
	}
	return nil
}

func (d Dir) save(path string, data []byte) error {
	if d.path == "" {
		return errNoState
	}
	return Save(path, data)
}

// Save replaces the file at path, which is in a state folder. It creates the folders
// above the file if need be, and only this user may enter those.
func Save(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, data, 0o666)
}
