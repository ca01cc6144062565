package routes

import "time"

// A backoff is the pause before the next attempt. It doubles while attempts fail.
type backoff time.Duration

const (
	minPause = 500 * time.Millisecond
	// maxPause bounds how long routes stay stale once their router is back.
	maxPause = 15 * time.Second
)

func (b *backoff) next() time.Duration {
	*b = backoff(min(max(2*time.Duration(*b), minPause), maxPause))
	return time.Duration(*b)
}
