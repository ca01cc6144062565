package cli

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func TestGeoUpdateTakesOnlyWholeNewFiles(t *testing.T) {
	var edition bytes.Buffer
	packer := gzip.NewWriter(&edition)
	if _, err := io.WriteString(packer, "192.0.2.0\t192.0.2.255\t64500\tUS\tExample\n"); err != nil || packer.Close() != nil {
		t.Fatal(err)
	}
	whole, cut := edition.Bytes(), edition.Bytes()[:edition.Len()-1]
	path := filepath.Join(t.TempDir(), "db")

	replies := make(chan http.HandlerFunc, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (<-replies)(w, r) }))
	defer server.Close()
	send := func(body []byte, length int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("ETag", `"1"`)
			w.Header().Set("Content-Encoding", "gzip") // as some servers say of a .gz file
			w.Header().Set("Content-Length", strconv.Itoa(length))
			_, _ = w.Write(body)
		}
	}
	ifAsked := func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") == `"1"` {
			w.WriteHeader(http.StatusNotModified)
		} else {
			w.WriteHeader(http.StatusGone)
		}
	}

	for _, step := range []struct {
		file  string
		reply http.HandlerFunc
		want  string
	}{
		{"/a", send(whole, len(whole)), "updated"},
		{"/a", ifAsked, "unchanged"},
		{"/b", ifAsked, "410 Gone"}, // another URL's marks mean nothing
		{"/a", send(cut, len(whole)), "the download was cut off"},
		{"/a", send(cut, len(cut)), "/a is cut off"},
	} {
		replies <- step.reply
		var printed strings.Builder
		args := []string{"geo", "update", "--config", os.DevNull, "--url", server.URL + step.file, "--out", path}
		if step.want == "updated" {
			args = append(args, "--sha256", fmt.Sprintf("%X", sha256.Sum256(whole)))
		}
		run(t.Context(), args, &output{stdout: &printed, stderr: &printed})
		if kept, err := os.ReadFile(path); err != nil || !bytes.Equal(kept, whole) || !strings.Contains(printed.String(), step.want) {
			t.Fatalf("got %q, want %q; the file has %q, %v", printed.String(), step.want, kept, err)
		}
	}
}
