package native

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"hither/internal/agent"
	"hither/internal/base/sleep"
	"hither/internal/daemon"
)

const (
	// SlowAfter is how long a call may take before the user is told that it is still waiting.
	SlowAfter = 5 * time.Second
	// healthTimeout is how long a daemon may take to answer for its health before it counts as frozen.
	healthTimeout = 15 * time.Second
	// startTimeout is ample time for a daemon to load as many torrents as it can hold.
	startTimeout = 2 * time.Minute
	// findEvery is how often Find looks for a daemon that is starting.
	findEvery = 20 * time.Millisecond
)

// ErrNoDaemon says that no daemon runs with the given state folder.
var ErrNoDaemon = errors.New("no daemon is running with this state folder; start hither daemon, or name its folder with --state")

// httpClient ignores any configured proxy, which would learn the token.
var httpClient = &http.Client{Transport: &http.Transport{}}

// A Client calls one daemon, through [Get], [Send] and [Delete].
type Client struct {
	// Base is the daemon's URL, such as http://127.0.0.1:6880.
	Base  string
	Token string
	// Waiting, if set, is called once during each call that takes longer than SlowAfter.
	Waiting func()
}

// Find returns a client for the daemon that uses a folder. It waits up to grace for a daemon to
// open the folder, in case one has just been started, and then until that daemon serves.
func Find(ctx context.Context, folder string, grace time.Duration) (*Client, error) {
	if folder == "" {
		return nil, ErrNoDaemon
	}
	for began := time.Now(); ctx.Err() == nil; sleep.For(ctx, findEvery) {
		address, running, err := daemon.FindAddress(folder)
		switch waited := time.Since(began); {
		case err != nil:
			return nil, fmt.Errorf("cannot look for the daemon: %w", err)
		case address != "":
			token, err := readToken(folder)
			return &Client{Base: address, Token: token}, err
		case !running && waited >= grace:
			return nil, ErrNoDaemon
		case running && waited >= startTimeout:
			return nil, fmt.Errorf("a daemon has the state folder, but has not begun to serve in %v; look at its log", startTimeout)
		}
	}
	return nil, ctx.Err()
}

// Get returns the daemon's answer for a path below /api.
func Get[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return call[Out](ctx, c, http.MethodGet, path, nil)
}

// Delete removes what the daemon has at a path below /api, and returns the answer.
func Delete[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return call[Out](ctx, c, http.MethodDelete, path, nil)
}

// Send sends a value as JSON to a path below /api, and returns the answer.
func Send[Out, In any](ctx context.Context, c *Client, method, path string, in In) (out Out, err error) {
	data, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return call[Out](ctx, c, method, path, bytes.NewReader(data))
}

// call has no timeout, because a request may need long, such as one that deletes a million files.
// It gives up only if the daemon stops answering for its health.
func call[Out any](ctx context.Context, c *Client, method, path string, content io.Reader) (out Out, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(c.waitUntilFrozen(ctx)) }()
	request, err := http.NewRequestWithContext(ctx, method, c.Base+"/api"+path, content)
	if err != nil {
		return out, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	request.Header.Set("Content-Type", "application/json")
	response, err := httpClient.Do(request)
	if err != nil {
		return out, fmt.Errorf("cannot reach the daemon at %s: %w", c.Base, agent.WithoutURL(err))
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		return out, readProblem(response)
	}
	err = json.NewDecoder(response.Body).Decode(&out)
	return out, err
}

// readProblem turns an answer in the format of RFC 9457 into an error for the user.
func readProblem(response *http.Response) error {
	var problem struct {
		Detail string
		Errors []struct{ Location, Message string }
	}
	if json.NewDecoder(response.Body).Decode(&problem) != nil {
		problem.Detail = "the daemon answered " + response.Status
	}
	for _, e := range problem.Errors {
		problem.Detail += fmt.Sprintf("; %s: %s", strings.TrimPrefix(e.Location, "body."), e.Message)
	}
	return errors.New(problem.Detail)
}

// waitUntilFrozen returns an error once the daemon has stopped answering, or nil when ctx ends.
func (c *Client) waitUntilFrozen(ctx context.Context) error {
	for told := false; sleep.For(ctx, SlowAfter); told = true {
		if !told && c.Waiting != nil {
			c.Waiting()
		}
		if !c.answersInTime(ctx) {
			return fmt.Errorf("it has not answered for %v, and may be frozen; it may still carry out the request", healthTimeout)
		}
	}
	return nil
}

// answersInTime reports false only if a request for the daemon's health times out. If the daemon
// refuses the connection or closes it, the call that is waiting fails by itself.
func (c *Client) answersInTime(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.Base+HealthPath, nil)
	if err != nil {
		return false
	}
	if response, err := httpClient.Do(request); err == nil {
		response.Body.Close()
	}
	return ctx.Err() == nil
}
