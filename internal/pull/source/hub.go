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

	"hither/internal/origin"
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
	h, err := base.hub(cfg.Resolver)
	if err != nil {
		return Listing{}, errors.New("HF_ENDPOINT is not a server's URL; write it like " + defaultHub)
	}
	base.Commit, err = origin.Retry(ctx, func() (string, error) { return h.Commit(ctx, r.repo, cmp.Or(r.revision, hub.DefaultRevision)) })
	if err != nil {
		return Listing{}, withLoginAdvice(err, hubAdvice)
	}
	entries, err := origin.Retry(ctx, func() ([]hub.Entry, error) { return h.List(ctx, r.repo, base.Commit) })
	if err != nil {
		return Listing{}, withLoginAdvice(err, hubAdvice)
	}
	files := make([]File, len(entries))
	questions, ctx := errgroup.WithContext(ctx)
	questions.SetLimit(maxHubQuestions)
	for i, entry := range entries {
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

// fileOf returns a file of l's commit. It asks the hub only if the listing had no checksum.
func (l HubLocator) fileOf(ctx context.Context, r Resolver, entry hub.Entry) (File, error) {
	if entry.Size == 0 {
		return fileOf(entry.Path, nil), nil
	}
	l.Path = entry.Path
	file := File{File: checked(entry.Path, entry.Size, entry.Checksum), Locate: at(Locator{Hub: &l})}
	if entry.Checksum.Known() {
		return file, nil
	}
	resolved, err := r.Resolve(ctx, Locator{Hub: &l})
	blob := resolved.Object.Blob
	file.File = checked(entry.Path, blob.Size, blob.Checksum)
	file.Version = cmp.Or(file.Version, blob.ID.String())
	return file, err
}

func (l HubLocator) hub(r Resolver) (hub.Hub, error) {
	endpoint, ok := webURL(l.Endpoint)
	if !ok {
		return hub.Hub{}, errNoWebURL
	}
	return hub.Hub{Client: r.Client.With(endpoint), Lookups: r.lookups, Endpoint: endpoint, Authorization: l.Authorization, Patience: hubPatience}, nil
}

func (l HubLocator) resolve(ctx context.Context, r Resolver) (Resolved, error) {
	h, err := l.hub(r)
	if err != nil {
		return Resolved{}, err
	}
	repo, err := hub.ParseRepo(l.Repository)
	if err != nil {
		return Resolved{}, fmt.Errorf("%w: %w", ErrBadLocator, err)
	}
	file, err := h.File(ctx, hub.Ref{Repo: repo, Revision: l.Commit, Path: l.Path})
	return Resolved{Object: file.Object}, withLoginAdvice(err, hubAdvice)
}
