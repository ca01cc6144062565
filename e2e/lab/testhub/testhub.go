// Package testhub is a model hub for tests, since Hugging Face has no server to install. It speaks
// the part of the protocol that huggingface_hub downloads with, and has that hub's awkward habits.
//
// A [Hub] is the handler of two servers: the hub itself, and the store that it redirects to for
// large files. The store must have another host name, or a client would send it the token.
package testhub

import (
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
)

const (
	// LargeFile is the size from which a file is kept in the store, and named by its SHA-256.
	LargeFile = 64 << 10
	// PageSize is how many entries a page of a listing has.
	PageSize = 3
	// Token opens every repository.
	Token = "hf_member"
	// OtherToken is valid, and opens only public repositories.
	OtherToken = "hf_stranger"
)

// Access says who may read a repository.
type Access int

// Anyone may list a gated repository. A private one seems not to exist.
const (
	Public Access = iota
	Gated
	Private
)

// Files gives the bytes of each file by its path.
type Files map[string][]byte

// Faults are the ways in which a hub is awkward. A count goes down with each use.
type Faults struct {
	// WrongBodies is how many more bodies of large files have their first byte changed.
	WrongBodies int
	// CutBodies is how many more bodies of large files end after half their bytes.
	CutBodies int
	// RateLimited is how many more requests to the hub get 429. They are told to wait ResetIn seconds.
	RateLimited, ResetIn int
	// SignatureUses is how many requests a signed URL is good for. Zero sets no limit.
	SignatureUses int
}

// Counts are what a hub has served.
type Counts struct {
	APICalls, Resolves int
	// Bytes are those of files, from the hub and from the store.
	Bytes int64
	// Expired counts the requests that the store refused for their signature.
	Expired int
	// Strays counts the requests that should never come: those for Xet, those that write, and
	// those that show the store a token.
	Strays int
}

// A Hub holds repositories. It is safe for concurrent use.
type Hub struct {
	store string

	mu         sync.Mutex
	repos      map[string]*repo
	renamed    map[string]string
	signatures []*signature
	faults     Faults
	counts     Counts
}

type repo struct {
	access   Access
	branches map[string]string
	commits  map[string]map[string]*file
}

type file struct {
	data            []byte
	gitHash, sha256 string
}

func (f *file) isLarge() bool { return len(f.data) >= LargeFile }

// New returns an empty hub, whose store is served at a URL such as http://10.0.1.3:8080.
func New(store string) *Hub {
	return &Hub{store: strings.TrimSuffix(store, "/"), repos: map[string]*repo{}, renamed: map[string]string{}}
}

// Commit moves a branch to a new commit that has these files, and returns the commit. The name is
// OWNER/NAME for a model, and else starts with datasets/ or spaces/. A new repository is public.
func (h *Hub) Commit(name, branch string, files Files) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := h.repos[name]
	if r == nil {
		r = &repo{branches: map[string]string{}, commits: map[string]map[string]*file{}}
		h.repos[name] = r
	}
	commit := fmt.Sprintf("%x", sha1.Sum(fmt.Append(nil, name, len(r.commits))))
	r.branches[branch], r.commits[commit] = commit, map[string]*file{}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		data := files[path]
		inGit := append(fmt.Appendf(nil, "blob %d\x00", len(data)), data...)
		r.commits[commit][path] = &file{data, fmt.Sprintf("%x", sha1.Sum(inGit)), fmt.Sprintf("%x", sha256.Sum256(data))}
	}
	return commit
}

// SetAccess says who may read a repository from now on.
func (h *Hub) SetAccess(name string, access Access) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.repos[name].access = access
}

// Rename gives a repository a new name, to which the old one redirects.
func (h *Hub) Rename(from, to string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.repos[to], h.renamed[from] = h.repos[from], to
	delete(h.repos, from)
}

// SetFaults replaces the hub's faults.
func (h *Hub) SetFaults(faults Faults) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.faults = faults
}

// Counts returns what the hub has served so far.
func (h *Hub) Counts() Counts {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counts
}

// ServeHTTP answers for the hub and for its store.
func (h *Hub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm() // A broken form asks for no paths.
	h.mu.Lock()
	send := h.decide(w, r)
	h.mu.Unlock()
	if send != nil {
		h.send(w, r, *send)
	}
}

// use reports whether a fault is still due, and counts it.
func use(count *int) bool {
	if *count == 0 {
		return false
	}
	*count--
	return true
}
