package create

import (
	"fmt"
	"net/url"
	"slices"
	"time"

	"hither/internal/base/atomicfile"
	"hither/internal/wire/metainfo"
)

// A Description is what the author of a torrent file says about the content, outside the
// info dictionary.
type Description struct {
	Trackers  []string // Each tracker is a fallback for those before it.
	WebSeeds  []string
	Comment   string
	CreatedBy string
}

// File returns the torrent file for info, dated now. Each tracker gets a tier of its own, and
// a web seed that is named twice is listed once.
func (d Description) File(info *metainfo.Info) *metainfo.Torrent {
	t := &metainfo.Torrent{Info: info, Comment: d.Comment, CreatedBy: d.CreatedBy, Created: time.Now()}
	for _, tracker := range d.Trackers {
		t.Trackers = append(t.Trackers, []string{tracker})
	}
	for _, seed := range d.WebSeeds {
		if !slices.Contains(t.WebSeeds, seed) {
			t.WebSeeds = append(t.WebSeeds, seed)
		}
	}
	return t
}

// CheckWebSeed fails unless seed is an http or https URL with a host.
func CheckWebSeed(seed string) error {
	u, err := url.Parse(seed)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return fmt.Errorf("%.200q is not an http or https URL; write it like https://example.org/files/", seed)
	}
	return nil
}

// Save writes a torrent file. It replaces a file that is at path only if replace is set.
func Save(path string, t *metainfo.Torrent, replace bool) error {
	if replace {
		return atomicfile.Write(path, t.Encode(), 0o666)
	}
	return atomicfile.Create(path, t.Encode(), 0o666)
}
