package hub

import (
	"fmt"
	"io/fs"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// A Kind is what a repository holds. Its value is the word that the hub's paths have for it.
type Kind string

// These are the kinds of repository.
const (
	Model   Kind = "models"
	Dataset Kind = "datasets"
	Space   Kind = "spaces"
	Kernel  Kind = "kernels"
)

// DefaultRevision is the branch that is meant where none is named.
const DefaultRevision = "main"

var (
	kinds = []Kind{Model, Dataset, Space, Kernel}
	// A few old repositories, such as gpt2, have no owner in their name.
	repoName   = regexp.MustCompile(`^(\w[\w.-]{0,95}/)?\w[\w.-]{0,95}$`)
	commitHash = regexp.MustCompile(`^[0-9a-f]{40}([0-9a-f]{24})?$`)
	// resolvePath matches the path of a file. A revision's slashes are escaped, but those of a full
	// reference such as refs/pr/1 need not be.
	resolvePath = regexp.MustCompile(`^/(?:(datasets|spaces|kernels)/)?((?:[^/]+/)?[^/]+)/resolve/(refs/[^/]+/[^/]+|[^/]+)/(.+)$`)
	// cachePath matches the path to which the hub redirects for a small file.
	cachePath = regexp.MustCompile(`^/api/resolve-cache/(models|datasets|spaces|kernels)/((?:[^/]+/)??[^/]+)/([0-9a-f]{40})/(.+)$`)
)

// A Repo is a repository on a hub.
type Repo struct {
	Kind Kind
	Name string // It has the form OWNER/NAME.
}

// ParseRepo reads OWNER/NAME, which is a model, or the same after a kind, as in datasets/OWNER/NAME.
func ParseRepo(s string) (Repo, error) {
	repo := Repo{Model, s}
	first, rest, _ := strings.Cut(s, "/")
	if slices.Contains(kinds, Kind(first)) {
		repo = Repo{Kind(first), rest}
	}
	if !repoName.MatchString(repo.Name) {
		return Repo{}, fmt.Errorf("%.200q is not a repository; write OWNER/NAME, datasets/OWNER/NAME or spaces/OWNER/NAME", s)
	}
	return repo, nil
}

// String returns the repository's path on the hub, which is a form that ParseRepo reads.
func (r Repo) String() string {
	if r.Kind == Model {
		return r.Name
	}
	return string(r.Kind) + "/" + r.Name
}

// apiPath returns the path of an API call about one revision.
func (r Repo) apiPath(call, revision string) string {
	return fmt.Sprintf("/api/%s/%s/%s/%s", r.Kind, r.Name, call, url.PathEscape(revision))
}

// A Ref names a file in one revision of a repository.
type Ref struct {
	Repo Repo
	// Revision is a branch, a tag or a commit.
	Revision string
	// Path is the file's path in the repository, with slashes.
	Path string
}

// ParseRef reads the escaped path of a file's URL, such as /OWNER/NAME/resolve/main/config.json. It
// reports whether the path is one.
func ParseRef(escaped string) (Ref, bool) {
	match := cachePath.FindStringSubmatch(escaped)
	if !strings.HasPrefix(escaped, "/api/") {
		match = resolvePath.FindStringSubmatch(escaped)
	}
	if match == nil {
		return Ref{}, false
	}
	ref := Ref{Repo: Repo{Model, match[2]}}
	if match[1] != "" {
		ref.Repo.Kind = Kind(match[1])
	}
	// A broken escape leaves an empty string, which is not valid.
	ref.Revision, _ = url.PathUnescape(match[3])
	ref.Path, _ = url.PathUnescape(match[4])
	return ref, repoName.MatchString(ref.Repo.Name) && isPath(ref.Revision) && isPath(ref.Path)
}

// URLPath returns the escaped path that ParseRef reads.
func (r Ref) URLPath() string {
	elements := strings.Split(r.Path, "/")
	for i, element := range elements {
		elements[i] = url.PathEscape(element)
	}
	return fmt.Sprintf("/%s/resolve/%s/%s", r.Repo, url.PathEscape(r.Revision), strings.Join(elements, "/"))
}

// isPath reports whether s is a relative path that stays below its folder.
func isPath(s string) bool { return fs.ValidPath(s) && s != "." }
