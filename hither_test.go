package hither_test

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"hither"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

// origin makes a file, and returns its bytes, its folder and its torrent.
func origin(t *testing.T) (content []byte, dir, torrent string) {
	content, dir = make([]byte, 4<<20+1), t.TempDir()
	rand.Read(content)
	path := filepath.Join(dir, "data")
	if err := os.WriteFile(path, content, 0o644); err != nil {
		t.Fatal(err)
	}
	info := must(create.Torrent(t.Context(), path, create.Options{}))
	if err := os.WriteFile(path+".torrent", (&metainfo.Torrent{Info: info}).Encode(), 0o644); err != nil {
		t.Fatal(err)
	}
	return content, dir, path + ".torrent"
}

func start(t *testing.T, cfg hither.Config, torrent string, opt hither.Options) (*hither.Torrent, string) {
	c := must(hither.Open(cfg))
	t.Cleanup(c.Close)
	added := must(c.Add(t.Context(), torrent, opt))
	must(added.Files(t.Context()))
	return added, c.Addr().String()
}

func TestACostFunctionTurnsTheTiersAround(t *testing.T) {
	content, dir, torrent := origin(t)
	cfg := local()
	var peers []string
	for _, cfg.Site = range []string{"isp/north/milan", "isp/south/rome"} {
		_, addr := start(t, cfg, torrent, hither.Options{Dir: dir, Seed: true})
		peers = append(peers, addr)
	}
	cfg.Site, cfg.DownloadLimit = "isp/north/turin", 2<<20
	cfg.Cost = func(p hither.Peer) uint32 { return map[hither.Tier]uint32{"area": 9, "network": 1}[p.Tier] }
	got, _ := start(t, cfg, torrent, hither.Options{Dir: t.TempDir(), Peers: peers})
	if err := got.Wait(t.Context()); err != nil || got.Status().ByTier["network"] < int64(len(content))*3/4 {
		t.Errorf("%v, %+v", err, got.Status())
	}
}

func TestAFileIsReadWhileAndAfterItArrives(t *testing.T) {
	content, dir, torrent := origin(t)
	_, seed := start(t, local(), torrent, hither.Options{Dir: dir, Seed: true})
	got, _ := start(t, local(), torrent, hither.Options{Dir: t.TempDir(), Peers: []string{seed}})
	file := must(got.Open(t.Context(), "data"))
	defer file.Close()
	if err := iotest.TestReader(file, content); err != nil {
		t.Errorf("%.200v", err)
	}
}

func TestAReadThatCannotGoOnEnds(t *testing.T) {
	_, _, torrent := origin(t)
	got, _ := start(t, local(), torrent, hither.Options{Dir: t.TempDir()})
	if _, err := got.Open(t.Context(), "other"); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancelled, closed, stopped := must(got.Open(ctx, "data")), must(got.Open(t.Context(), "data")), must(got.Open(t.Context(), "data"))
	go cancel()
	if _, err := cancelled.Read(make([]byte, 1)); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	go closed.Close()
	if _, err := closed.Read(make([]byte, 1)); !errors.Is(err, fs.ErrClosed) {
		t.Error(err)
	}
	go got.Stop()
	if _, err := stopped.Read(make([]byte, 1)); err == nil || got.Wait(t.Context()) == nil {
		t.Error("a stopped torrent gave no error")
	}
}
