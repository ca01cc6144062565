package testhub

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The groups of each route are the kind, the name, the call, the revision and the path.
var routes = []*regexp.Regexp{
	regexp.MustCompile(`^/api/resolve-cache/(models|datasets|spaces)/([^/]+/[^/]+)/()([0-9a-f]{40})/(.+)$`),
	regexp.MustCompile(`^/api/(models|datasets|spaces)/([^/]+/[^/]+)(?:/(revision|tree|paths-info)/([^/]+)(?:/(.+))?)?$`),
	regexp.MustCompile(`^/(?:(datasets|spaces)/)?([^/]+/[^/]+)/(resolve)/([^/]+)/(.+)$`),
}

// A target is what a request to the hub names.
type target struct {
	kind, id, call, revision, path string
	isFile                         bool
}

// name returns the repository's name as Commit takes it.
func (t target) name() string { return strings.TrimPrefix(t.kind+"/"+t.id, "models/") }

func parse(r *http.Request) (target, bool) {
	for i, route := range routes {
		if m := route.FindStringSubmatch(r.URL.EscapedPath()); m != nil {
			revision, _ := url.PathUnescape(m[4]) // The server has refused any broken escape.
			file, _ := url.PathUnescape(m[5])
			return target{cmp.Or(m[1], "models"), m[2], m[3], cmp.Or(revision, "main"), file, i != 1}, true
		}
	}
	return target{}, false
}

// decide answers a request, or returns the body that is to be sent once the lock is released.
func (h *Hub) decide(w http.ResponseWriter, r *http.Request) *body {
	if strings.HasPrefix(r.URL.Path, "/store/") {
		return h.checkSignature(w, r)
	}
	t, known := parse(r)
	if strings.Contains(r.URL.Path, "/xet-") || r.Method != http.MethodGet && r.Method != http.MethodHead && t.call != "paths-info" {
		h.counts.Strays++
	}
	switch {
	case !known:
		http.NotFound(w, r)
		return nil
	case t.call == "resolve":
		h.counts.Resolves++
	case !t.isFile:
		h.counts.APICalls++
	}
	if use(&h.faults.RateLimited) {
		w.Header().Set("RateLimit", fmt.Sprintf(`"api";r=0;t=%d`, h.faults.ResetIn))
		w.Header().Set("RateLimit-Policy", `"fixed window";"api";q=500;w=300`)
		refuse(w, http.StatusTooManyRequests, "", "We had to rate limit you.")
		return nil
	}
	if to, ok := h.renamed[t.name()]; ok {
		w.Header().Set("Location", strings.Replace(r.URL.RequestURI(), t.id, strings.TrimPrefix(to, t.kind+"/"), 1))
		w.WriteHeader(http.StatusTemporaryRedirect)
		return nil
	}
	repo := h.repos[t.name()]
	if !admit(w, r, repo, t) {
		return nil
	}
	commit := cmp.Or(repo.branches[t.revision], t.revision)
	files := repo.commits[commit]
	switch {
	case files == nil:
		refuse(w, http.StatusNotFound, "RevisionNotFound", "Invalid rev id: "+t.revision)
	case t.isFile:
		return h.resolve(w, r, t, commit, files[t.path])
	case t.call == "tree":
		listTree(w, r, t.path, files)
	case t.call == "paths-info":
		writeJSON(w, slices.DeleteFunc(entries(files), func(e entry) bool { return !slices.Contains(r.PostForm["paths"], e.Path) }))
	default:
		describe(w, t.id, commit, files)
	}
	return nil
}

// admit refuses a caller who may not see the target, and reports whether the caller may.
func admit(w http.ResponseWriter, r *http.Request, repo *repo, t target) bool {
	token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	hidden := repo == nil || repo.access == Private && token != Token
	switch {
	case !slices.Contains([]string{"", Token, OtherToken}, token):
		refuse(w, http.StatusUnauthorized, "", "Invalid credentials in Authorization header")
	case hidden && token == "":
		refuse(w, http.StatusUnauthorized, "", "Invalid username or password.")
	case hidden:
		refuse(w, http.StatusNotFound, "RepoNotFound", "Repository not found")
	case repo.access == Gated && t.isFile && token == "":
		refuse(w, http.StatusUnauthorized, "GatedRepo", "Access to "+t.id+" is restricted. Please log in.")
	case repo.access == Gated && t.isFile && token != Token:
		refuse(w, http.StatusForbidden, "GatedRepo", "Access to "+t.id+" is restricted and you are not in the authorized list.")
	default:
		return true
	}
	return false
}

func refuse(w http.ResponseWriter, status int, code, message string) {
	if code != "" {
		w.Header().Set("X-Error-Code", code)
	}
	w.Header().Set("X-Error-Message", message)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	writeJSON(w, map[string]string{"error": message})
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	_ = json.NewEncoder(w).Encode(value) // It fails only if the client has gone.
}

// resolve redirects a large file to the store, and a small one to the hub's own cache, which serves it.
func (h *Hub) resolve(w http.ResponseWriter, r *http.Request, t target, commit string, f *file) *body {
	header := w.Header()
	header.Set("X-Repo-Commit", commit)
	switch {
	case f == nil:
		refuse(w, http.StatusNotFound, "EntryNotFound", "Entry not found")
	case f.isLarge():
		refresh := fmt.Sprintf("http://%s/api/%s/%s/xet-read-token/%s", r.Host, t.kind, t.id, commit)
		header.Set("X-Linked-Etag", strconv.Quote(f.sha256))
		header.Set("X-Linked-Size", strconv.Itoa(len(f.data)))
		header.Set("X-Xet-Hash", xetHash(f))
		header.Set("X-Xet-Refresh-Route", refresh)
		header.Set("Link", "<"+refresh+`>; rel="xet-auth"`)
		header.Set("Location", h.sign(f, r.Header.Get("Range")))
		w.WriteHeader(http.StatusFound)
	case t.call == "resolve":
		cached := url.URL{Path: path.Join("/api/resolve-cache", t.kind, t.id, commit, t.path), RawQuery: "etag=" + f.gitHash}
		header.Set("X-Linked-Etag", strconv.Quote(f.gitHash))
		header.Set("Location", cached.String())
		w.WriteHeader(http.StatusTemporaryRedirect)
	default:
		header.Set("ETag", strconv.Quote(f.gitHash))
		return &body{data: f.data}
	}
	return nil
}

// xetHash returns a hash that is well formed, and is not the file's SHA-256.
func xetHash(f *file) string { return f.gitHash + f.sha256[:24] }

type entry struct {
	Type    string     `json:"type"`
	OID     string     `json:"oid"`
	Size    int        `json:"size"`
	LFS     *largeFile `json:"lfs,omitempty"`
	XetHash string     `json:"xetHash,omitempty"`
	Path    string     `json:"path"`
}

type largeFile struct {
	OID         string `json:"oid"`
	Size        int    `json:"size"`
	PointerSize int    `json:"pointerSize"`
}

// entries returns the files and their folders, sorted by path.
func entries(files map[string]*file) []entry {
	byPath := map[string]entry{}
	for name, f := range files {
		e := entry{Type: "file", OID: f.gitHash, Size: len(f.data), Path: name}
		if f.isLarge() {
			e.LFS, e.XetHash = &largeFile{f.sha256, len(f.data), 134}, xetHash(f)
		}
		byPath[name] = e
		for folder := path.Dir(name); folder != "."; folder = path.Dir(folder) {
			byPath[folder] = entry{Type: "directory", OID: strings.Repeat("d", 40), Path: folder}
		}
	}
	sorted := slices.AppendSeq([]entry{}, maps.Values(byPath))
	slices.SortFunc(sorted, func(a, b entry) int { return strings.Compare(a.Path, b.Path) })
	return sorted
}

func listTree(w http.ResponseWriter, r *http.Request, folder string, files map[string]*file) {
	query := r.URL.Query()
	recursive := strings.EqualFold(query.Get("recursive"), "true")
	listed := slices.DeleteFunc(entries(files), func(e entry) bool {
		rest, below := strings.CutPrefix(e.Path, strings.TrimPrefix(folder+"/", "/"))
		return !below || !recursive && strings.Contains(rest, "/")
	})
	if len(listed) == 0 && folder != "" {
		refuse(w, http.StatusNotFound, "EntryNotFound", folder+" does not exist")
		return
	}
	cursor, _ := strconv.Atoi(query.Get("cursor")) // The first page has none.
	listed = listed[min(max(cursor, 0), len(listed)):]
	if len(listed) > PageSize {
		listed = listed[:PageSize]
		query.Set("cursor", strconv.Itoa(cursor+PageSize))
		w.Header().Set("Link", fmt.Sprintf(`<http://%s%s?%s>; rel="next"`, r.Host, r.URL.EscapedPath(), query.Encode()))
	}
	writeJSON(w, listed)
}

func describe(w http.ResponseWriter, id, commit string, files map[string]*file) {
	type sibling struct {
		Name string `json:"rfilename"`
	}
	info := struct {
		ID       string    `json:"id"`
		SHA      string    `json:"sha"`
		Siblings []sibling `json:"siblings"`
	}{ID: id, SHA: commit}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		info.Siblings = append(info.Siblings, sibling{name})
	}
	writeJSON(w, info)
}
