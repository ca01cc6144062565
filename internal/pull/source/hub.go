package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/content"
	"hither/internal/origin/hub"
	"hither/internal/pull/login"
)

const (
	defaultHub = "https://huggingface.co"
	// hubPatience is a little more than the window in which Hugging Face counts requests.
	hubPatience = 6 * time.Minute
	// maxHubQuestions is how many files are asked about at once, as huggingface_hub does.
	maxHubQuestions = 8
	hubAdvice       = "if the repository is private or gated, put a token that may read it in HF_TOKEN"
)

// A hubRevision is a branch, a tag or a commit of a repository on a model hub.
type hubRevision struct {
	repo     hub.Repo
	revision string // It is empty for the default one.
}

func parseRepo(name string) (Source, error) {
	name, escaped, pinned := strings.Cut(strings.TrimSuffix(name, "/"), "@")
	if strings.Contains(name, ":") {
		return nil, errors.New("SOURCE is not a repository; write hf://ORG/REPO[@REV], with the server in HF_ENDPOINT and the token in HF_TOKEN")
	}
	repo, err := hub.ParseRepo(name)
	if err != nil {
		return nil, fmt.Errorf("%w, and choose files with --include", err)
	}
	revision, err := url.PathUnescape(escaped)
	if err != nil || pinned && revision == "" {
		return nil, errors.New("SOURCE has no branch, tag or commit after its @")
	}
	return hubRevision{repo, revision}, nil
}

func (r hubRevision) String() string {
	return strings.TrimSuffix("hf://"+r.repo.String()+"@"+r.revision, "@")
}

func (r hubRevision) List(ctx context.Context, cfg Config) (Listing, error) {
	base := HubLocator{Endpoint: cmp.Or(strings.TrimSpace(os.Getenv("HF_ENDPOINT")), defaultHub), Repository: r.repo.String()}
	if !cfg.Anonymous {
		token, err := login.HubToken()
		if err != nil {
			return Listing{}, err
		}
		if token != "" {
			base.Authorization = "Bearer " + token
		}
	}
	if _, ok := webURL(base.Endpoint); !ok {
		return Listing{}, errors.New("HF_ENDPOINT is not a server's URL; write it like " + defaultHub)
	}
	snapshot, err := cfg.ask(ctx, Question{Locator{Hub: &base}, cmp.Or(r.revision, hub.DefaultRevision)})
	if err != nil {
		return Listing{}, withLoginAdvice(err, hubAdvice)
	}
	base.Commit = snapshot.Commit
	files := make([]File, len(snapshot.Files))
	questions, ctx := errgroup.WithContext(ctx)
	questions.SetLimit(maxHubQuestions)
	for i, entry := range snapshot.Files {
		questions.Go(func() (err error) {
			files[i], err = base.fileOf(ctx, cfg.Resolver, entry)
			return err
		})
	}
	return Listing{Files: files}, questions.Wait()
}

// A HubLocator names a file in a commit on a model hub.
type HubLocator struct {
	Endpoint      string `json:"endpoint" example:"https://huggingface.co"`
	Authorization string `json:"authorization,omitempty" doc:"The value of the header of that name."`
	Repository    string `json:"repository" example:"datasets/ORG/REPO"`
	Commit        string `json:"commit"`
	Path          string `json:"path"`
}

// A HubFile is a file in a [Snapshot] of a commit.
type HubFile struct {
	Path     string `json:"path"`
	Size     int64  `json:"size"`
	Checksum string `json:"checksum,omitempty"`
}

// fileOf returns a file of l's commit. It asks the hub only if the listing had no checksum.
func (l HubLocator) fileOf(ctx context.Context, r Resolver, entry HubFile) (File, error) {
	if entry.Size == 0 {
		return fileOf(entry.Path, nil), nil
	}
	l.Path = entry.Path
	sum, _ := content.ParseChecksum(entry.Checksum) // An empty one is not known.
	file := File{File: checked(entry.Path, entry.Size, sum), Locate: at(Locator{Hub: &l})}
	if sum.Known() {
		return file, nil
	}
	resolved, err := r.Resolve(ctx, Locator{Hub: &l})
	blob := resolved.Object.Blob
	file.File = checked(entry.Path, blob.Size, blob.Checksum)
	file.Version = cmp.Or(file.Version, blob.ID.String())
	return file, err
}

func (l HubLocator) repository(r Resolver) (hub.Hub, hub.Repo, error) {
	endpoint, ok := webURL(l.Endpoint)
	if !ok {
		return hub.Hub{}, hub.Repo{}, errNoWebURL
	}
	repo, err := hub.ParseRepo(l.Repository)
	if err != nil {
		return hub.Hub{}, hub.Repo{}, fmt.Errorf("%w: %w", ErrBadLocator, err)
	}
	return hub.Hub{Client: r.Client.With(endpoint), Lookups: r.lookups, Endpoint: endpoint, Authorization: l.Authorization, Patience: hubPatience}, repo, nil
}

func (l HubLocator) snapshot(ctx context.Context, r Resolver, revision string) (s Snapshot, err error) {
	h, repo, err := l.repository(r)
	if err != nil {
		return s, err
	}
	s.Commit, err = h.Commit(ctx, repo, revision)
	if err != nil {
		return s, err
	}
	entries, err := h.List(ctx, repo, s.Commit)
	for _, entry := range entries {
		s.Files = append(s.Files, HubFile{entry.Path, entry.Size, entry.Checksum.String()})
	}
	return s, err
}

func (l HubLocator) resolve(ctx context.Context, r Resolver) (Resolved, error) {
	h, repo, err := l.repository(r)
	if err != nil {
		return Resolved{}, err
	}
	file, err := h.File(ctx, hub.Ref{Repo: repo, Revision: l.Commit, Path: l.Path})
	return Resolved{Object: file.Object}, withLoginAdvice(err, hubAdvice)
}
