package native

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"hither/internal/agent"
	"hither/internal/base/nap"
	"hither/internal/daemon"
)

// The files of a daemon's folder by which it is found.
const (
	AddressFile = "address"
	TokenFile   = "token"
)

// HealthPath answers without a token whether the daemon works.
const HealthPath = "/healthz"

const (
	// Patience is how long a call may take before the user is told that it is waiting.
	Patience = 5 * time.Second
	// giveUpAfter is how long a daemon may leave a call for its health unanswered.
	giveUpAfter = 15 * time.Second
	// longestStart is ample time to load the most torrents that a daemon takes.
	longestStart = 2 * time.Minute
)

// ErrNoDaemon says that none runs with that state folder.
var ErrNoDaemon = errors.New("no daemon is running with this state folder; start hither daemon, or name its folder with --state")

// A Client calls one daemon.
type Client struct {
	// Base is like http://127.0.0.1:6880.
	Base, Token string
	// Waiting, if set, is called once for each call that takes longer than Patience.
	Waiting func()
}

// Find returns a caller of the daemon that has the folder dir. It gives one that has
// just been started some time to begin.
func Find(ctx context.Context, dir string, grace time.Duration) (*Client, error) {
	for began := time.Now(); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if dir == "" {
			return nil, ErrNoDaemon
		}
		// The address of a daemon that was killed may now be a stranger's.
		running, err := isLocked(filepath.Join(dir, daemon.DatabaseFile))
		if err != nil {
			return nil, fmt.Errorf("cannot look for the daemon: %w", err)
		}
		if address, err := readAddress(dir); running && err == nil {
			token, err := os.ReadFile(filepath.Join(dir, TokenFile))
			return &Client{Base: address, Token: strings.TrimSpace(string(token))}, err
		}
		if waited := time.Since(began); !running && waited >= grace {
			return nil, ErrNoDaemon
		} else if running && waited >= longestStart {
			return nil, fmt.Errorf("a daemon has the state folder, but has not begun to serve in %v; look at its log", longestStart)
		}
	}
	return nil, ctx.Err()
}

// readAddress also reads the symbolic link that the daemon makes on a full disk.
func readAddress(dir string) (string, error) {
	path := filepath.Join(dir, AddressFile)
	if address, err := os.Readlink(path); err == nil {
		return address, nil
	}
	address, err := os.ReadFile(path)
	return strings.TrimSpace(string(address)), err
}

func isLocked(path string) (bool, error) {
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: 1})
	switch {
	case err == nil:
		return false, db.Close()
	case errors.Is(err, os.ErrPermission):
		return false, err
	}
	return errors.Is(err, bolterrors.ErrTimeout), nil
}

// direct passes over any proxy, which would learn the token.
var direct = &http.Client{Transport: &http.Transport{}}

// Get returns what the daemon has at a path below /api.
func Get[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return exchange[Out](ctx, c, http.MethodGet, path, nil)
}

// Delete removes what the daemon has at a path.
func Delete[Out any](ctx context.Context, c *Client, path string) (Out, error) {
	return exchange[Out](ctx, c, http.MethodDelete, path, nil)
}

// Send sends a body to a path.
func Send[Out, In any](ctx context.Context, c *Client, method, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return exchange[Out](ctx, c, method, path, bytes.NewReader(body))
}

// awaitSilence returns when ctx ends, or with an error when the daemon has stopped answering.
// A call may take as long as it needs, such as one that deletes a million files.
func (c *Client) awaitSilence(ctx context.Context) error {
	for told := false; nap.For(ctx, Patience); told = true {
		if !told && c.Waiting != nil {
			c.Waiting()
		}
		if !c.answers(ctx) {
			return fmt.Errorf("it has not answered for %v, and may be frozen; it may still carry out the request", giveUpAfter)
		}
	}
	return nil
}

func (c *Client) answers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, giveUpAfter)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.Base+HealthPath, nil)
	if err != nil {
		return false
	}
	response, err := direct.Do(request)
	if err == nil {
		response.Body.Close()
	}
	return ctx.Err() == nil // A daemon that refuses or hangs up does so to the call itself too.
}

func exchange[Out any](ctx context.Context, c *Client, method, path string, body io.Reader) (out Out, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(c.awaitSilence(ctx)) }()
	request, err := http.NewRequestWithContext(ctx, method, c.Base+"/api"+path, body)
	if err != nil {
		return out, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	request.Header.Set("Content-Type", "application/json")
	response, err := direct.Do(request)
	if err != nil {
		return out, fmt.Errorf("cannot reach the daemon at %s: %w", c.Base, agent.WithoutURL(err))
	}
	defer response.Body.Close()
	if response.StatusCode < http.StatusMultipleChoices {
		return out, json.NewDecoder(response.Body).Decode(&out)
	}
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
	return out, errors.New(problem.Detail)
}
