package oci

import (
	"context"
	"errors"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"hither/internal/base/sleep"
	web "hither/internal/origin/http"
)

const (
	// After a 429 no lookup is made for as long as the registry asks, within minPause and maxPause. The
	// upper bound lets a quota that was raised, or a wait that was a mistake, be noticed.
	minPause = time.Second
	maxPause = 30 * time.Second
	// maxWait is the longest pause that a request waits out. containerd repeats a request at once after a
	// 429, and only five times, so it would never outlast a short limit by itself.
	maxWait = 5 * time.Second
)

// A rateLimit keeps an account's requests from a registry that has answered 429.
type rateLimit struct {
	mu          sync.Mutex
	host        string
	pausedUntil time.Time
	askedUntil  time.Time // It is when the wait that the registry asked for ends.
}

// observe begins a pause if err is a 429.
func (l *rateLimit) observe(err error) {
	if refusal, ok := errors.AsType[*web.Refusal](err); ok && refusal.Status == http.StatusTooManyRequests {
		l.pause(refusal.Host, refusal.Explain().RetryAfter)
	}
}

func (l *rateLimit) pause(host string, asked time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	l.host, l.pausedUntil, l.askedUntil = host, now.Add(min(max(asked, minPause), maxPause)), now.Add(asked)
}

// await waits for the end of a short pause. During a long one it refuses, as the registry would.
func (l *rateLimit) await(ctx context.Context) error {
	l.mu.Lock()
	host, pause, asked := l.host, time.Until(l.pausedUntil), time.Until(l.askedUntil)
	l.mu.Unlock()
	if pause > maxWait {
		return tooManyRequests(host, asked)
	}
	if pause > 0 && !sleep.For(ctx, pause) {
		return context.Cause(ctx)
	}
	return nil
}

func tooManyRequests(host string, wait time.Duration) *web.Refusal {
	seconds := strconv.FormatFloat(math.Ceil(max(wait, minPause).Seconds()), 'f', 0, 64)
	return &web.Refusal{Host: host, Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {seconds}}}
}

// waitHeaders returns those headers of a refusal that say how long to wait.
func waitHeaders(from http.Header) http.Header { return web.Only(from, "Retry-After", "RateLimit") }
