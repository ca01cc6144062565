package agent

import (
	"fmt"
	"testing"

	"hither/internal/wire/metainfo"
)

func TestALinkChoosesFilesUnlessAPatternDoes(t *testing.T) {
	info := infoOf("t/a", "t/.pad/6", "t/b", "t/c")
	for _, c := range []struct {
		so       string
		patterns []string
		want     string
	}{
		{"", nil, "[] <nil>"},
		{"0,3-99", nil, "[normal skip skip normal] <nil>"},
		{"0-2,0,1", nil, "[normal skip normal skip] <nil>"},
		{"0", []string{"b"}, "[skip skip normal skip] <nil>"},
		{"1,4", nil, "[skip skip skip skip] so=1,4 in the link names no file in the torrent"},
	} {
		link, err := metainfo.ParseMagnet(metainfo.Magnet{Hash: metainfo.Hash{1}}.String() + "&so=" + c.so)
		if got := fmt.Sprint(OnlyOfLink(info, c.patterns, link.Files)); got != c.want || err != nil {
			t.Errorf("%+v: got %s, %v", c, got, err)
		}
	}
}
