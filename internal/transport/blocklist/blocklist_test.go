package blocklist

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/base/watch"
)

var (
	quiet           = slog.New(slog.DiscardHandler)
	one, two, three = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("2001:db8::3")
)

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func gzipped(s string) string {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, _ = io.WriteString(z, s)
	z.Close()
	return b.String()
}

// zipped returns an archive in which the first of names lists 10.0.0.1.
func zipped(names ...string) string {
	var b bytes.Buffer
	z, content := zip.NewWriter(&b), "10.0.0.1"
	for _, name := range names {
		w, _ := z.Create(name)
		_, _ = io.WriteString(w, content)
		content = "see example.com"
	}
	z.Close()
	return b.String()
}

func TestArchives(t *testing.T) {
	for i, tc := range []struct{ content, fault string }{
		{gzipped("10.0.0.1"), ""},
		{zipped("list.txt", "__MACOSX/._list.txt"), ""},
		{zipped("IPFILTER.DAT", "readme.txt"), ""},
		{zipped("a.txt", "b.txt"), "zip archive of 2 files"},
		{zipped("a.txt")[:40], "cannot unpack"},
		{gzipped("10.0.0.1")[:20], "cut off"},
		{strings.Repeat(gzipped(strings.Repeat("\n", 1<<20)), MaxSize>>20+1), "limit of 128 MiB"},
	} {
		path := write(t, filepath.Join(t.TempDir(), "list"), tc.content)
		l, err := Load([]string{path}, quiet)
		if tc.fault == "" && (err != nil || !l.Blocks(one) || l.Blocks(two)) {
			t.Errorf("case %d is misread: %v", i, err)
		}
		if tc.fault != "" && (err == nil || !strings.Contains(err.Error(), tc.fault) || !strings.Contains(err.Error(), path)) {
			t.Errorf("case %d: %v; want %q", i, err, tc.fault)
		}
	}
}

func TestOnlyAnUndamagedReloadUnblocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log lockedLog
		dir := t.TempDir()
		changing := write(t, filepath.Join(dir, "a"), "10.0.0.1\nold:198-198\n")
		l, err := Load([]string{changing, write(t, filepath.Join(dir, "b"), three.String())}, slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil || !strings.Contains(log.take(), "a line 2") {
			t.Fatal("the bad row is not skipped and named:", err)
		}
		go l.Watch(t.Context())
		for _, step := range []struct {
			content  string
			one, two bool
			warning  string
		}{
			{"old:198-198\n10.0.0.3\n10.0.0.2\n", false, true, ""},
			{"10.0.0.2\nold:198-198\n", false, true, "line 2"},
			{"", false, true, "stays in service"},
			{"<html>\n10.0.0.1\n", false, true, "stays in service"},
			{"10.0.0.1\n10.0.", true, true, "stays blocked"},
			{"10.0.0.9\n\n10.0.", true, true, "stays blocked"},
			{"10.0.0.1\n", true, false, ""},
			{"# none\n", false, false, "now blocks nothing"},
		} {
			write(t, changing, step.content)
			time.Sleep(3 * watch.Interval)
			if said := log.take(); l.Blocks(one) != step.one || l.Blocks(two) != step.two || !l.Blocks(three) || !strings.Contains(said, step.warning) {
				t.Errorf("after %q the wrong list is in service, or the log is wrong:\n%s", step.content, said)
			}
		}
	})
}

type lockedLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *lockedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *lockedLog) take() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text.Next(l.text.Len()))
}
