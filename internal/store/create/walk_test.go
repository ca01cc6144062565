//go:build unix

package create

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/store/statedir"
)

// makeEntries makes files below dir, and links for the entries that are written "name -> target".
func makeEntries(t *testing.T, dir string, entries ...string) {
	t.Helper()
	for _, entry := range entries {
		name, target, isLink := strings.Cut(entry, " -> ")
		path := filepath.Join(dir, name)
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if err == nil && isLink {
			err = os.Symlink(target, path)
		} else if err == nil {
			err = os.WriteFile(path, []byte(name), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestWhatCreateLeavesOut(t *testing.T) {
	project := []string{"p/a", "p/.env", "p/.git/config", "p/.git/HEAD", "p/d/.env", "p/d/b.log"}
	for name, c := range map[string]struct {
		entries       []string
		root          string
		filter        Filter
		kept, omitted string
		refusal       string
	}{
		"hidden files and folders": {entries: project, kept: "a d/b.log", omitted: ".env:hidden .git:hidden d/.env:hidden"},
		"all are put in":           {entries: project, filter: Filter{Hidden: true}, kept: ".env .git/HEAD .git/config a d/.env d/b.log"},
		"some are put in": {
			entries: project, filter: Filter{Include: []string{".git/HEAD", "d/.e*"}},
			kept: ".git/HEAD a d/.env d/b.log", omitted: ".env:hidden .git/config:hidden",
		},
		"exclusion wins": {
			entries: project, filter: Filter{Include: []string{".git"}, Exclude: []string{"*.log", "config", ".env"}},
			kept: ".git/HEAD a", omitted: ".env:hidden .git/config:excluded d/.env:hidden d/b.log:excluded",
		},
		"a glob that excludes nothing": {entries: []string{"p/a"}, filter: Filter{Exclude: []string{"*.tmp"}}, kept: "a"},
		"a mistyped exclusion":         {entries: project, filter: Filter{Exclude: []string{"secret"}}, refusal: "--exclude 'secret' matches no file"},
		"include is not only":          {entries: project, filter: Filter{Include: []string{"*.log"}}, refusal: "that is hidden"},
		"nothing but hidden ones":      {entries: []string{"p/.env"}, refusal: "holds no data but in files that are left out"},
		"a hidden folder by name":      {entries: []string{".p/a", ".p/.env"}, root: ".p", kept: "a", omitted: ".env:hidden"},
		"links to hidden names": {
			entries: []string{
				"p/a", "b", ".ssh/id", "p/.env -> ../b", "keys -> .ssh",
				"p/chain -> .env", "p/folder -> ../.ssh", "p/plain -> ../b", "p/through -> ../keys/id",
			},
			kept: "a plain", omitted: ".env:hidden chain:link_to_hidden folder:link_to_hidden through:link_to_hidden",
		},
		"links within a hidden cache": {entries: []string{".cache/blobs/1", ".cache/p/model -> ../blobs/1"}, root: ".cache/p", kept: "model"},
		"faults in what is left out": {
			entries: []string{"p/a", "p/.#lock -> gone", "p/.git/loop -> ..", "p/broken -> gone"}, filter: Filter{Exclude: []string{"broken"}},
			kept: "a", omitted: ".#lock:hidden .git:hidden broken:excluded",
		},
		"its own output": {
			entries: []string{"p/a", "out", "p/.hither-draft-X", "p/latest -> ../out"}, filter: Filter{Hidden: true},
			kept: "a", omitted: ".hither-draft-X:state latest:output",
		},
		"state folders": {
			entries: []string{"state/x", "p/a", "p/s -> ../state", "p/x -> ../state/x", "p/other/daemon/token", "p/other/daemon/torrents.db", "p/daemon/token"},
			filter:  Filter{Hidden: true}, kept: "a daemon/token", omitted: "other/daemon:state s:state x:state",
		},
		"content in the state folder": {entries: []string{"state/x", "state/p/a", "state/p/b -> a", "state/p/x -> ../x"}, root: "state/p", kept: "a b", omitted: "x:state"},
		"the state folder itself":     {entries: []string{"state/x"}, root: "state", refusal: "holds Hither's own state"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			makeEntries(t, dir, c.entries...)
			if c.root == "" {
				c.root = "p"
			}
			var kept, omitted []string
			opt := Options{Filter: c.filter, State: statedir.New(filepath.Join(dir, "state")), LeftOut: func(all []Omission) {
				for _, o := range all {
					_, below, _ := strings.Cut(o.Path, "/")
					omitted = append(omitted, below+":"+string(o.Reason))
				}
			}}
			if out, err := os.Stat(filepath.Join(dir, "out")); err == nil {
				opt.Outputs = []fs.FileInfo{out}
			}
			info, err := Torrent(t.Context(), filepath.Join(dir, c.root), opt)
			if c.refusal != "" || err != nil {
				if c.refusal == "" || err == nil || !strings.Contains(err.Error(), c.refusal) {
					t.Fatalf("got the error %v, want %q", err, c.refusal)
				}
				return
			}
			for _, f := range info.Files {
				kept = append(kept, strings.Join(f.Path[1:], "/"))
			}
			if strings.Join(kept, " ") != c.kept || strings.Join(omitted, " ") != c.omitted {
				t.Errorf("it holds %q and leaves out %q, want %q and %q", kept, omitted, c.kept, c.omitted)
			}
		})
	}
}
