package engine

import (
	"os"
	"path/filepath"
	"testing"

	"hither/internal/core/swarm/protocol"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

func createInfo(t *testing.T, format metainfo.Format, size int) *metainfo.Info {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, make([]byte, size), 0o666); err != nil {
		t.Fatal(err)
	}
	info, err := create.Torrent(t.Context(), path, create.Options{Format: format})
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func TestRequestsEndWithTheFileOnlyInV2(t *testing.T) {
	for format, want := range map[metainfo.Format]int{metainfo.V2: 5, metainfo.Hybrid: protocol.BlockSize} {
		info := createInfo(t, format, protocol.BlockSize+5)
		last := protocol.Block{Piece: 1, Length: protocol.BlockSize}
		if last.Length = clip(info, last); last.Length != want || unclip(info, last) != protocol.BlockSize {
			t.Errorf("format %d: asked for %d, and took that for %d", format, last.Length, unclip(info, last))
		}
		for _, short := range []protocol.Block{{Piece: 1, Length: 4}, {Piece: 0, Length: 5}, {Piece: 2, Length: 5}} {
			if got := unclip(info, short); got != short.Length {
				t.Errorf("format %d: %+v passed for %d bytes", format, short, got)
			}
		}
	}
}

func TestEveryKindOfMessageHasAFormOnTheWire(t *testing.T) {
	for kind := protocol.Choke; kind <= protocol.Referral; kind++ {
		var got protocol.Message
		var known bool
		if int(kind) < len(wireTypes) {
			got, known = swarmMessageOf(peer.Message{Type: wireTypes[kind]}, nil)
		} else {
			got, known = swarmMessageOfNote(peer.Note{Type: noteTypes[kind]})
		}
		if !known || got.Kind != kind {
			t.Errorf("kind %d comes back as %d, %v", kind, got.Kind, known)
		}
	}
}
