package pull

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/pull/source"
	"hither/internal/store/pulled"
)

// body is several of the chunks in which an origin is read.
var body = strings.Repeat("0123456789", 30_000)

type fixture struct {
	*testing.T
	cfg   Config
	url   string
	notes []string
}

// newFixture describes a pull of the URL /file at a server.
func newFixture(t *testing.T, handle http.HandlerFunc) *fixture {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	f := &fixture{T: t, url: server.URL + "/file"}
	f.cfg = Config{Dir: t.TempDir(), Records: t.TempDir(), Note: func(note string) { f.notes = append(f.notes, note) }}
	f.cfg.Listing = source.Config{Resolver: source.NewResolver(web.NewClient(web.ClientConfig{}), origin.Alone{}), Anonymous: true}
	f.cfg.Source, _ = source.Parse(f.url)
	return f
}

func serve(w http.ResponseWriter, r *http.Request, version, data string) {
	w.Header().Set("ETag", `"`+version+`"`)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(data))
}

func serveBody(w http.ResponseWriter, r *http.Request) { serve(w, r, "v1", body) }

// pulls checks that a pull leaves the file and nothing else.
func (f *fixture) pulls(want string) Status {
	f.Helper()
	p := New(f.cfg)
	err := p.Run(f.Context())
	got, _ := os.ReadFile(filepath.Join(f.cfg.Dir, "file"))
	entries, _ := os.ReadDir(f.cfg.Dir)
	if s := p.Status(); err != nil || string(got) != want || len(entries) != 1 || s.Size != int64(len(want)) || s.Held != s.Size || s.Finished != 1 {
		f.Fatalf("got %v, and %.20q of %d bytes among %v: %+v", err, got, len(got), entries, s)
	}
	return p.Status()
}

// fails checks that a pull leaves nothing.
func (f *fixture) fails(want string) {
	f.Helper()
	err := New(f.cfg).Run(f.Context())
	if entries, _ := os.ReadDir(f.cfg.Dir); err == nil || !strings.Contains(err.Error(), want) || len(entries) > 0 {
		f.Fatalf("got %v and %v, want an error with %q", err, entries, want)
	}
}

// listed is a source with these files.
type listed []source.File

func (listed) String() string { return "listed" }
func (l listed) List(context.Context, source.Config) (source.Listing, error) {
	return source.Listing{Files: l}, nil
}

// withChecksum makes the source say that its file is body.
func (f *fixture) withChecksum() *fixture {
	sum := content.Checksum{Algorithm: content.GitSHA1}
	h := sum.NewHash(int64(len(body)))
	h.Write([]byte(body))
	sum.Hex = fmt.Sprintf("%x", h.Sum(nil))
	f.cfg.Source = listed{{
		File: pulled.File{Path: "file", Size: int64(len(body)), Version: sum.String(), Checksum: sum},
		Locate: func(context.Context) (source.Locator, error) {
			return source.Locator{Web: &source.WebLocator{URL: f.url}}, nil
		},
	}}
	return f
}

// A fleet gives data up to its end, and then fails with err.
type fleet struct {
	data string
	err  error
}

func (f fleet) Open(_ context.Context, _ source.Locator, from int64) (Stream, error) {
	if errors.Is(f.err, origin.ErrStartOver) && from > 0 {
		return nil, f.err
	}
	return &fromOrigin{ReadCloser: io.NopCloser(io.MultiReader(strings.NewReader(f.data[from:]), iotest.ErrReader(f.err)))}, nil
}

func TestTheOriginMakesUpForWhateverTheFleetDoes(t *testing.T) {
	for name, test := range map[string]struct {
		fleet  fleet
		wasted int
		note   string
	}{
		"dies":             {fleet{body[:1000], ErrUnreachable}, 0, "pulling the rest directly"},
		"gives up":         {fleet{body[:1000], errors.New("its store is full")}, 0, "its store is full"},
		"lies":             {fleet{"X" + body[1:], io.EOF}, len(body), "is wrong"},
		"lies and dies":    {fleet{"X", ErrUnreachable}, len(body), "is wrong"},
		"ends early":       {fleet{body[:1000], io.EOF}, 1000, "is wrong"},
		"cannot be ranged": {fleet{body[:1000], origin.ErrStartOver}, 2000, "cannot give it"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, serveBody).withChecksum()
			f.cfg.Fleet = test.fleet
			s := f.pulls(body)
			if s.Wasted != int64(test.wasted) || s.Received != int64(len(body)+test.wasted) || !strings.Contains(fmt.Sprint(f.notes), test.note) {
				t.Errorf("got %+v and the notes %q", s, f.notes)
			}
		})
	}
}

func TestAnOriginThatLiesLeavesNothing(t *testing.T) {
	for _, lie := range []string{"X" + body[1:], body[1:], body + "X"} {
		newFixture(t, func(w http.ResponseWriter, r *http.Request) { serve(w, r, "v1", lie) }).withChecksum().fails("the origin sent wrong bytes")
	}
}

// cutAfter ends an answer with a broken connection.
type cutAfter struct {
	http.ResponseWriter
	left int
}

func (c *cutAfter) Write(p []byte) (int, error) {
	c.left -= len(p)
	if c.left < 0 {
		panic(http.ErrAbortHandler)
	}
	return c.ResponseWriter.Write(p)
}

func TestAnOverwriteDuringThePullMixesNoBytes(t *testing.T) {
	var requests atomic.Int32
	next := strings.ReplaceAll(body, "0", "X")
	f := newFixture(t, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) <= 2 { // These are the probe and the first read.
			serveBody(&cutAfter{w, len(body) / 2}, r)
		} else {
			serve(w, r, "v2", next)
		}
	})
	f.fails("has changed")
	f.pulls(next)
}

func TestAFileWithNoSizeOrVersionIsFetchedWholeEachTime(t *testing.T) {
	var requests atomic.Int32
	f := newFixture(t, func(w http.ResponseWriter, _ *http.Request) {
		n := requests.Add(1)
		fmt.Fprint(w, body, n)
		if n == 2 {
			panic(http.ErrAbortHandler)
		}
	})
	f.cfg.Fleet = fleet{"never asked", io.EOF}
	f.pulls(body + "3")
	f.pulls(body + "5")
}

func TestAFileThatIsCompressedOnItsWayIsRestored(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	fmt.Fprint(packer, body)
	packer.Close()
	newFixture(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		w.Header().Set("ETag", `"v1"`)
		_, _ = w.Write(packed.Bytes())
	}).pulls(body)
}

func TestAnEmptyFileIsPulled(t *testing.T) {
	newFixture(t, func(w http.ResponseWriter, r *http.Request) { serve(w, r, "v1", "") }).pulls("")
}

func TestACommandFollowsARedirectToAnotherPrivateServer(t *testing.T) {
	elsewhere := newFixture(t, serveBody).url + "-by-another-name"
	f := newFixture(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere, http.StatusFound) })
	f.fails("not an allowed origin")
	f.cfg.Listing.Resolver = source.NewResolver(web.NewClient(web.ClientConfig{Policy: web.Policy{}.Unrestricted()}), origin.Alone{})
	f.pulls(body)
}

func TestPatternsSelectFiles(t *testing.T) {
	paths := []string{"config.json", "fp16/a.bin", "fp16/config.json", "fp32/a.bin"}
	var listing source.Listing
	for _, path := range paths {
		listing.Files = append(listing.Files, source.File{File: pulled.File{Path: path}})
	}
	tests := map[string]string{
		"|": "[0 1 2 3]", "*.json|": "[0 2]", "config.json|": "[0]", "fp16 *.json|fp16/*.json": "[0 1]", "|fp*/": "[0]", "fp*/*.bin|fp32/": "[1]",
		"*.txt|": "--include \"*.txt\" matches no file", "|fp1": "--exclude \"fp1\" matches no file", "[|": "bad [...]", "fp32|a.bin": "leaves no file",
	}
	for _, patterns := range slices.Sorted(maps.Keys(tests)) {
		include, exclude, _ := strings.Cut(patterns, "|")
		selected, err := selectFiles(listing, strings.Fields(include), strings.Fields(exclude))
		if got := fmt.Sprint(selected, err); !strings.Contains(got, tests[patterns]) {
			t.Errorf("%s: got %s, want %s", patterns, got, tests[patterns])
		}
	}
}
