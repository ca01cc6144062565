package create

import (
	"errors"
	"io/fs"
	"path/filepath"
	"testing"

	"hither/internal/store/dirtest"
	"hither/internal/wire/metainfo"
)

func TestAnOutputNeverReplacesContent(t *testing.T) {
	dir := t.TempDir()
	album := filepath.Join(dir, "album")
	dirtest.Put(t, dir, dirtest.Listing{"album/sub/song": "data", "album/empty": "", "beside": "other"})
	info, err := Torrent(t.Context(), album, Options{})
	dirtest.Must(t, err)
	dirtest.Put(t, album, dirtest.Listing{"old.torrent": string((&metainfo.Torrent{Info: info}).Encode())})
	for name, want := range map[string]error{
		"album/new": nil, "album": ErrOutputIsContent, "album/sub/song": ErrOutputInContent,
		"album/empty": fs.ErrExist, "album/old.torrent": fs.ErrExist, "beside": fs.ErrExist,
	} {
		if err := CheckOutput(filepath.Join(dir, name), album); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", name, err, want)
		}
	}
	dirtest.WantError(t, CheckOutput(filepath.Join(dir, "none", "out"), album), "there is no folder")
}
