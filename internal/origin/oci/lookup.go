package oci

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	web "hither/internal/origin/http"
)

const (
	// An answer about a digest may rest on a token of maxTokenAge, then be shared for maxSharedAge, and
	// then be kept for maxGrantAge. Together they make 30 s, after which a revoked caller gets nothing.
	maxSharedAge = 10 * time.Second
	maxGrantAge  = 5 * time.Second
	// maxGrants bounds the answers that an account keeps. An image has at most 127 layers.
	maxGrants = 128
)

// A description is what a registry says of a manifest or a blob.
type description struct {
	Digest    string `json:"digest"`
	Size      int64  `json:"size"` // It is unknownSize if the registry does not say.
	MediaType string `json:"type,omitempty"`
}

const unknownSize = -1

// A question asks a registry about one path below the repository.
type question struct {
	path   string
	accept string
	// byDigest says that the answer can change only in who is allowed to have it.
	byDigest bool
	ask      func(context.Context) (description, error)
}

// An answer is what members share. A refusal is an answer too, so that a missing tag or a rate limit
// costs the registry no more requests than a success.
type answer struct {
	Description description `json:"description"`
	Status      int         `json:"status"`
	Wait        http.Header `json:"wait,omitempty"`
}

// lookUp answers a question from memory, from the fleet or from the registry.
func (r *Repository) lookUp(ctx context.Context, q question) (description, error) {
	if known, ok := r.account.granted.get(q.path); ok {
		return known, nil
	}
	if err := r.account.limit.await(ctx); err != nil {
		return description{}, err
	}
	asked := time.Now()
	found, err := r.askOrShare(ctx, q)
	r.account.limit.observe(err)
	if err == nil && q.byDigest {
		r.account.granted.add(q.path, found, asked)
	}
	return found, err
}

func (r *Repository) askOrShare(ctx context.Context, q question) (description, error) {
	if !r.credentials.anonymous() {
		return q.ask(ctx)
	}
	if q.byDigest {
		// A refusal that another member got earlier may be from before a push, so it is not believed.
		if found, own, err := r.share(ctx, q, maxSharedAge); own || err == nil {
			return found, err
		}
	}
	found, _, err := r.share(ctx, q, 0)
	return found, err
}

// share puts a question to the fleet. It also reports whether this call asked the registry itself.
func (r *Repository) share(ctx context.Context, q question, maxAge time.Duration) (_ description, own bool, _ error) {
	// The number is the version of the answers' format.
	key := fmt.Sprintf("oci 1 %x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", web.ServerOf(r.server), r.name, q.path, q.accept)))
	var asked atomic.Bool
	encoded, err := r.lookups.Share(ctx, key, maxAge, func(ctx context.Context) ([]byte, error) {
		asked.Store(true)
		found, err := q.ask(ctx)
		if refusal, ok := errors.AsType[*web.Refusal](err); ok {
			return json.Marshal(answer{Status: refusal.Status, Wait: waitHeaders(refusal.Header)})
		}
		if err != nil {
			return nil, err
		}
		return json.Marshal(answer{Description: found, Status: http.StatusOK})
	})
	if err != nil {
		return description{}, asked.Load(), err
	}
	var a answer
	if json.Unmarshal(encoded, &a) != nil || !a.wellFormed() {
		found, err := q.ask(ctx) // A member's fault must not fail the pull.
		return found, true, err
	}
	if a.Status != http.StatusOK {
		return description{}, asked.Load(), &web.Refusal{Host: r.server.Host, Status: a.Status, Header: waitHeaders(a.Wait)}
	}
	return a.Description, asked.Load(), nil
}

func (a answer) wellFormed() bool {
	_, badDigest := ParseDigest(a.Description.Digest)
	return a.Status == http.StatusOK && badDigest == nil || a.Status >= http.StatusBadRequest && a.Status < 600
}

// grants are the paths by digest that the registry has just let an account read.
type grants struct {
	mu     sync.Mutex
	byPath map[string]grant
}

type grant struct {
	description description
	until       time.Time
}

func (g *grants) get(path string) (description, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	found := g.byPath[path]
	return found.description, time.Now().Before(found.until)
}

func (g *grants) add(path string, d description, asked time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.byPath == nil {
		g.byPath = map[string]grant{}
	}
	maps.DeleteFunc(g.byPath, func(_ string, old grant) bool { return !time.Now().Before(old.until) })
	if len(g.byPath) < maxGrants {
		g.byPath[path] = grant{d, asked.Add(maxGrantAge)}
	}
}
