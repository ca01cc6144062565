package engine

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/store"
)

// A reader that is closed from another goroutine may have a read on its way to the loop.
func TestAReadThatLosesTheRaceWithCloseLeavesNoCursor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("content"), 0o666); err != nil {
		t.Fatal(err)
	}
	info, err := store.Create(t.Context(), path, store.CreateOptions{})
	if err != nil {
		t.Fatal(err)
	}
	torrent := runOnLoopback(t, t.TempDir(), Spec{Hash: info.Hash, Info: info})

	ctx, cancel := context.WithCancel(t.Context())
	cursor := torrent.NewCursor()
	cancel()
	cursor.Close()
	if _, err := cursor.ReadAt(ctx, make([]byte, 1), 0, info.Length); err == nil {
		t.Error("it read what the torrent does not have")
	}
	torrent.await(func() {
		if len(torrent.cursors) > 0 {
			t.Error("the closed cursor is back among the torrent's")
		}
	})
}
