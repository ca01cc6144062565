package native

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"hither/internal/origin"
	"hither/internal/pull"
	"hither/internal/pull/source"
)

// Origins asks how the daemon reads from origins. It fails if the daemon is too old to do so.
func (c *Client) Origins(ctx context.Context) (Origins, error) {
	origins, err := Get[Origins](ctx, c, originsPath)
	if refusal, ok := errors.AsType[*problem](err); ok && refusal.status == http.StatusNotFound {
		return origins, errors.New("the daemon is too old to pull; restart it with this version")
	}
	return origins, err
}

// Ask implements [source.Asker].
func (c *Client) Ask(ctx context.Context, q source.Question) (source.Snapshot, error) {
	return Send[source.Snapshot](ctx, c.quiet(), http.MethodPost, askPath, q)
}

// quiet returns a client for the calls that wait for an origin. It is no news that those take long.
func (c *Client) quiet() *Client { return &Client{Base: c.Base, Token: c.Token} }

// Open implements [pull.Opener].
func (c *Client) Open(ctx context.Context, l source.Locator, from int64) (pull.Stream, error) {
	data, err := json.Marshal(Read{l, from})
	if err != nil {
		return nil, err
	}
	response, err := c.quiet().do(ctx, http.MethodPost, readPath, bytes.NewReader(data)) //nolint:bodyclose // The stream closes it.
	refusal, refused := errors.AsType[*problem](err)
	switch {
	case err == nil:
		return &daemonStream{response: response}, nil
	case !refused:
		return nil, unreachable{err}
	case refusal.status == http.StatusConflict:
		return nil, origin.ErrStartOver
	}
	return nil, err
}

// unreachable is an error that matches pull.ErrUnreachable, and keeps its own words.
type unreachable struct{ error }

func (unreachable) Unwrap() error { return pull.ErrUnreachable }

// A daemonStream is the answer to a Read.
type daemonStream struct{ response *http.Response }

func (s *daemonStream) Read(p []byte) (int, error) {
	n, err := s.response.Body.Read(p)
	switch cause := s.response.Trailer.Get(errorTrailer); {
	case err == nil:
	case !errors.Is(err, io.EOF):
		err = unreachable{fmt.Errorf("the daemon has stopped: %s", origin.Explain(err).Message)}
	case cause != "":
		err = errors.New(cause)
	}
	return n, err
}

func (s *daemonStream) Close() error { return s.response.Body.Close() }

func (s *daemonStream) Fetched() pull.Bytes {
	var byName map[string]int64
	_ = json.Unmarshal([]byte(s.response.Trailer.Get(fetchedTrailer)), &byName) // A daemon that has died gives no account.
	return pull.BytesNamed(byName)
}
