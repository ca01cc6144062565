package daemon

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/agent"
	"hither/internal/wire/metainfo"
)

func TestAWatchedFileIsTriedOnceForEachVersion(t *testing.T) {
	var tries int
	refusal := errDisk
	w := &folderWatcher{
		dir: t.TempDir(), log: slog.New(slog.DiscardHandler),
		isContent: func(path string) bool { return filepath.Base(path) == "downloaded.magnet" },
		add:       func(context.Context, agent.Source) error { tries++; return refusal },
	}
	link := "magnet:?xt=urn:btih:" + metainfo.Hash{1}.String() + "\n"
	write := func(name, content string) {
		t.Helper()
		if err := os.WriteFile(filepath.Join(w.dir, name), []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	scan := func(why string, want int) {
		t.Helper()
		w.scan(t.Context())
		if tries != want {
			t.Fatalf("%s, there are %d tries, want %d", why, tries, want)
		}
	}
	for _, name := range []string{"a.magnet", "a.magnet.added", "._a.magnet", "downloaded.magnet", "a.txt"} {
		write(name, link)
	}
	scan("while the file may still be being written", 0)
	scan("once it is unchanged", 1)
	scan("after a refusal", 1)

	refusal = nil
	write("a.magnet", "# A comment.\n"+link)
	scan("just after a change", 1)
	scan("once it is unchanged again", 2)
	if _, err := os.Stat(filepath.Join(w.dir, "a.magnet.2.added")); err != nil {
		t.Error(err)
	}
}
