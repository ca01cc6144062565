package engine

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"hither/internal/core/swarm"
	"hither/internal/store"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
)

func createInfo(t *testing.T, format metainfo.Format, size int) *metainfo.Info {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, make([]byte, size), 0o666); err != nil {
		t.Fatal(err)
	}
	info, err := store.Create(t.Context(), path, store.CreateOptions{Format: format})
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func TestRequestsEndWithTheFileOnlyInV2(t *testing.T) {
	for format, want := range map[metainfo.Format]int{metainfo.V2: 5, metainfo.Hybrid: swarm.BlockSize} {
		torrent := &Torrent{info: createInfo(t, format, swarm.BlockSize+5), storage: new(trackedStorage)}
		last := swarm.Block{Piece: 1, Length: swarm.BlockSize}
		if last.Length = torrent.clip(last); last.Length != want || torrent.unclip(last) != swarm.BlockSize {
			t.Errorf("format %d: asked for %d, and took that for %d", format, last.Length, torrent.unclip(last))
		}
		for _, short := range []swarm.Block{{Piece: 1, Length: 4}, {Piece: 0, Length: 5}, {Piece: 2, Length: 5}} {
			if got := torrent.unclip(short); got != short.Length {
				t.Errorf("format %d: %+v passed for %d bytes", format, short, got)
			}
		}
	}
}

func TestALinkMustMatchInBothHashes(t *testing.T) {
	info := createInfo(t, metainfo.Hybrid, 1)
	for _, spec := range []Spec{{Hash: info.Hash}, {Hash: info.HashV2.Short()}, {Hash: info.Hash, HashV2: info.HashV2}} {
		if _, err := spec.parseInfo(info.Raw); err != nil {
			t.Errorf("%v: %v", spec.Hash, err)
		}
	}
	if _, err := (Spec{Hash: info.Hash, HashV2: metainfo.HashV2{1}}).parseInfo(info.Raw); err == nil {
		t.Error("another torrent's v2 hash passed")
	}
}

func TestOneNameBelongsToOneTorrent(t *testing.T) {
	n := &Node{torrents: map[metainfo.Hash]*Torrent{}, tags: map[mse.Tag]metainfo.Hash{}}
	v1, v2, first, second := metainfo.Hash{1}, metainfo.HashV2{2}, new(Torrent), new(Torrent)
	if n.enrol(first, namesOf(v1, metainfo.HashV2{})) != nil || n.enrol(second, namesOf(metainfo.Hash{}, v2)) != nil {
		t.Fatal("two links were taken for one")
	}
	if err := n.enrol(second, namesOf(v1, v2)); err == nil || !strings.Contains(err.Error(), "running already") || n.torrent(v1) != first {
		t.Errorf("a name was taken over: %v", err)
	}
	if n.enrol(second, &names{}) != nil || n.enrol(first, namesOf(v1, v2)) != nil {
		t.Fatal("a name was not given up")
	}
	if key, _ := n.tagged(mse.TagOf(v2.Short())); n.torrent(key) != first || len(n.tags) != 2 {
		t.Errorf("the tags are %v", n.tags)
	}
}

func TestRoundTripIsMeasuredUnderEncryption(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells")
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	sock, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer sock.Close()
	if got, want := shortestRoundTrip(&mse.Conn{Conn: sock}), shortestRoundTrip(sock); got != want || got == 0 {
		t.Errorf("got %v, want %v", got, want)
	}
}
