package geo

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// tableOf returns a prefix-to-AS table with that many rows.
func tableOf(rows int) (table string) {
	for i := range rows {
		table += fmt.Sprintf("11.0.%d.0/24 64500\n", i)
	}
	return table
}

func TestUpdateReplacesAFileOnlyWithAFitOne(t *testing.T) {
	for name, c := range map[string]struct {
		old, served string
		update      Update
		refusal     string
	}{
		"half the entries":         {old: tableOf(8), served: tableOf(4)},
		"fewer than half":          {old: tableOf(8), served: tableOf(3), refusal: "has 3 entries"},
		"fewer than half, forced":  {old: tableOf(8), served: tableOf(3), update: Update{Force: true}},
		"a web page":               {old: tableOf(8), served: "<html>", update: Update{Force: true}, refusal: "is a web page"},
		"another digest":           {old: tableOf(8), served: tableOf(9), update: Update{SHA256: sha256Hex(nil)}, refusal: "not the one given"},
		"over the user's own file": {old: "my notes", served: tableOf(1), refusal: "is not an address database"},
		"over a damaged download":  {old: "damage", served: tableOf(1), update: Update{OwnsPath: true}},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, c.served) }))
			defer server.Close()
			u := c.update
			u.Client, u.Path = server.Client(), filepath.Join(t.TempDir(), "db")
			u.URL = &url.URL{Scheme: "http", Host: server.Listener.Addr().String(), RawQuery: "key=secret"}
			if err := os.WriteFile(u.Path, []byte(c.old), 0o600); err != nil {
				t.Fatal(err)
			}

			result, err := u.Run(t.Context())
			want := c.served
			if c.refusal != "" {
				want = c.old
			}
			if result.Replaced != (c.refusal == "") || !strings.Contains(fmt.Sprint(err), c.refusal) || strings.Contains(fmt.Sprint(err), "secret") {
				t.Errorf("got %+v, %v; want the refusal %q", result, err, c.refusal)
			}
			if kept, err := os.ReadFile(u.Path); err != nil || string(kept) != want {
				t.Errorf("the file has %q, %v; want %q", kept, err, want)
			}
		})
	}
}
