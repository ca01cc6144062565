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

func call[Out any](ctx context.Context, c *Client, method, path string, content io.Reader) (out Out, err error) {
	response, err := c.do(ctx, method, path, content)
	if err != nil {
		return out, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&out)
	return out, err
}

// do has no timeout, because a request may need long, such as one that deletes a million files. It
// gives up, during the body too, only if the daemon is frozen or stuck. A refusal is a [*problem].
func (c *Client) do(ctx context.Context, method, path string, content io.Reader) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	request, err := http.NewRequestWithContext(ctx, method, c.Base+"/api"+path, content)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	request.Header.Set("Content-Type", "application/json")
	go func() { cancel(c.waitUntilFrozen(ctx)) }()
	response, err := httpClient.Do(request)
	if err != nil {
		cancel(nil)
		return nil, fmt.Errorf("cannot reach the daemon at %s: %w", c.Base, agent.WithoutURL(err))
	}
	response.Body = cancellingBody{response.Body, cancel}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		return nil, readProblem(response)
	}
	return response, nil
}

// A cancellingBody ends its request's context as it is closed.
type cancellingBody struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b cancellingBody) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

// A problem is the daemon's refusal, in words for the user.
type problem struct {
	status int
	detail string
}

func (p *problem) Error() string { return p.detail }

// readProblem reads an answer in the format of RFC 9457.
func readProblem(response *http.Response) error {
	var answer struct {
		Detail string
		Errors []struct{ Location, Message string }
	}
	if json.NewDecoder(response.Body).Decode(&answer) != nil {
		answer.Detail = "the daemon answered " + response.Status
	}
	for _, e := range answer.Errors {
		answer.Detail += fmt.Sprintf("; %s: %s", strings.TrimPrefix(e.Location, "body."), e.Message)
	}
	return &problem{response.StatusCode, answer.Detail}
}

// waitUntilFrozen returns an error once the daemon has stopped working, or nil when ctx ends.
func (c *Client) waitUntilFrozen(ctx context.Context) error {
	for told := false; sleep.For(ctx, SlowAfter); told = true {
		if !told && c.Waiting != nil {
			c.Waiting()
		}
		if err := c.checkHealth(ctx); err != nil {
			return fmt.Errorf("%w; it may still carry out the request", err)
		}
	}
	return nil
}

// checkHealth fails only if a request for the daemon's health times out, or the daemon says that it is
// stuck. If it refuses the connection or closes it, the call that is waiting fails by itself. One that
// cannot store its state is waited for, since the call may be the one that frees its disk.
func (c *Client) checkHealth(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.Base+HealthPath, nil)
	if err != nil {
		return err
	}
	var health []byte
	if response, err := httpClient.Do(request); err == nil {
		health, _ = io.ReadAll(response.Body) // A timeout shows in ctx.
		response.Body.Close()
	}
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("it has not answered for %v, and may be frozen", healthTimeout)
	case strings.TrimSpace(string(health)) == daemon.ErrStuck.Error():
		return errors.New("it says that it is stuck, so look at its log and restart it")
	}
	return nil
}
