package hub

import (
	"context"
	"encoding/json"

	"hither/internal/content"
)

const (
	// maxEntries bounds a listing. Hugging Face advises at most 100,000 files in a repository.
	maxEntries = 1_000_000
	// maxPages ends a listing whose pages never do. It allows 50 entries a page, and real ones have 1,000.
	maxPages = maxEntries / 50
)

// An Entry is a file in a listing.
type Entry struct {
	// Path has slashes, and no element of it is empty, "." or "..".
	Path string
	Size int64
	// Checksum is zero if the hub gives none, as for a large file that the caller may not read.
	Checksum content.Checksum
}

// Commit returns the commit that a branch, a tag or a commit stands for now.
func (h Hub) Commit(ctx context.Context, repo Repo, revision string) (string, error) {
	answer, err := h.Call(ctx, Call{Path: repo.apiPath("revision", revision)})
	if err != nil {
		return "", err
	}
	var info struct {
		SHA string `json:"sha"`
	}
	if json.Unmarshal(answer.Body, &info) != nil || !commitHash.MatchString(info.SHA) {
		return "", h.fault("names no commit for %s, so it does not seem to be a model hub; check its address", repo)
	}
	return info.SHA, nil
}

// List returns all files of a commit, in the hub's order.
func (h Hub) List(ctx context.Context, repo Repo, commit string) ([]Entry, error) {
	var files []Entry
	seen := map[string]bool{}
	call := &Call{Path: repo.apiPath("tree", commit), Query: "recursive=true&expand=false"}
	for pages := 1; call != nil; pages++ {
		answer, err := h.Call(ctx, *call)
		if err != nil {
			return nil, err
		}
		var page []struct {
			Type string `json:"type"`
			Path string `json:"path"`
			Size int64  `json:"size"`
			OID  string `json:"oid"`
			LFS  *struct {
				OID string `json:"oid"`
			} `json:"lfs"`
		}
		if json.Unmarshal(answer.Body, &page) != nil {
			return nil, h.fault("sent something else than a list of the files of %s", repo)
		}
		for _, entry := range page {
			switch {
			case !isPath(entry.Path) || entry.Size < 0:
				return nil, h.fault("lists %.200q with %d bytes, which no repository can hold", entry.Path, entry.Size)
			case seen[entry.Path]:
				return nil, h.fault("lists %.200q twice", entry.Path)
			case entry.Type == "file":
				sum, _ := content.ParseChecksum(string(content.GitSHA1) + ":" + entry.OID) // A malformed one counts as none.
				if entry.LFS != nil {                                                      // Git has only a pointer to such a file.
					sum, _ = content.ParseChecksum(string(content.SHA256) + ":" + entry.LFS.OID)
				}
				files = append(files, Entry{entry.Path, entry.Size, sum})
			}
			seen[entry.Path] = true
		}
		if len(seen) > maxEntries || pages > maxPages {
			return nil, h.fault("lists more than %d entries or %d pages for %s", maxEntries, maxPages, repo)
		}
		call = answer.Next
	}
	return files, nil
}
