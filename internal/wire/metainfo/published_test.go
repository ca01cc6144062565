package metainfo

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
)

// publishedTorrents holds other people's torrents, so it lies beside the repository
// and not in it.
const publishedTorrents = "../../../../shared/data/torrents"

func TestPublishedTorrents(t *testing.T) {
	type facts struct {
		Name        string `json:"name"`
		Files       int    `json:"file_entries"`
		Length      int64  `json:"total_bytes"`
		PieceLength int64  `json:"piece_length"`
		Hash        string `json:"infohash_v1"`
		HashV2      string `json:"infohash_v2"`
	}
	dir := os.DirFS(publishedTorrents)
	index, err := fs.ReadFile(dir, "expected.json")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("no torrents at " + publishedTorrents)
	}
	var expected map[string]struct {
		facts
		Tags []string `json:"tags"`
	}
	if err := errors.Join(err, json.Unmarshal(index, &expected)); err != nil {
		t.Fatal(err)
	}
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			b, err := fs.ReadFile(dir, name)
			if err != nil {
				t.Fatal(err)
			}
			in := mustParse(t, b).Info
			checkInfo(t, in)
			got := facts{Name: in.Name, Files: len(in.Files), Length: in.Length, PieceLength: in.PieceLength}
			if in.V1() {
				got.Hash = in.Hash.String()
			} else { // The index leaves out the pads that are only implied.
				got.Files, got.Length = len(slices.DeleteFunc(slices.Clone(in.Files), func(f File) bool { return f.Pad })), in.Size()
			}
			if in.Flaw() != nil || in.Verifiable() == strings.Contains(name, "no_piece_layers") {
				t.Errorf("flaw %v, verifiable %v", in.Flaw(), in.Verifiable())
			}
			if in.V2() {
				got.HashV2 = in.HashV2.String()
			}
			if got != want.facts {
				t.Errorf("got %+v\nwant %+v", got, want.facts)
			}
			padded := slices.Contains(want.Tags, "pad-attr") || slices.Contains(want.Tags, "bitcomet-pad")
			if padded != (in.Size() < got.Length) || in.Private != slices.Contains(want.Tags, "private") {
				t.Errorf("size %d and private %v, but the tags are %q", in.Size(), in.Private, want.Tags)
			}
		})
	}
}
