package hub

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"time"
)

// maxCommitAge is how long an answer about a commit is reused. The commit cannot change, but who may
// read it can.
const maxCommitAge = 30 * time.Second

// share returns the answer that ask gives to r. If the caller has no credentials, another member may
// have asked. Only an answer about a commit can be older than the call.
func share[T any](ctx context.Context, h Hub, r request, revision string, ask func(context.Context) (T, error)) (T, error) {
	if h.Authorization != "" || h.Endpoint.User != nil {
		return ask(ctx)
	}
	var maxAge time.Duration
	if commitHash.MatchString(revision) {
		maxAge = maxCommitAge
	}
	// The number is the version of the answers' format. The hash keeps the key short.
	key := fmt.Sprintf("hub 1 %x", sha256.Sum256(fmt.Appendf(nil, "%s %q %q %q", r.method, r.url, r.bodyType, r.body)))
	var answer T
	encoded, err := h.Lookups.Share(ctx, key, maxAge, func(ctx context.Context) ([]byte, error) {
		own, err := ask(ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(own)
	})
	if err != nil {
		return answer, err
	}
	if json.Unmarshal(encoded, &answer) != nil {
		return ask(ctx) // A member's fault must not fail the pull.
	}
	return answer, nil
}
