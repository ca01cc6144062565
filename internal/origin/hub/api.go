package hub

import (
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/wire/redirect"
)

// MaxAnswer is the size of the largest answer of the API that is read. A page of a listing has about
// 300 kB, and the description of a dataset with 100,000 files about 10 MB.
const MaxAnswer = 32 << 20

var (
	// repoCall matches the calls that describe a repository, which are the same for all anonymous
	// callers. Its group is the revision. Other calls may return a token.
	repoCall = regexp.MustCompile(`^/api/(?:models|datasets|spaces|kernels)/[^/]+(?:/[^/]+)??(?:/(?:revision|tree|paths-info|commits)/([^/]+)(?:/.*)?|/refs)?$`)
	// tokenCall matches the calls that repoCall would take for the name of a repository.
	tokenCall = regexp.MustCompile(`/(jwt|xet-\w+-token)(/|$)`)
	// nextLink matches the next page in a Link header.
	nextLink = regexp.MustCompile(`<([^>]*)>[^<]*;\s*rel="?next\b`)

	answerHeaders = []string{"Content-Type", "X-Repo-Commit", "X-Total-Count", "X-HF-Warning", "RateLimit", "RateLimit-Policy"}
)

// A Call is a request to the hub's API that changes nothing.
type Call struct {
	// Path is escaped, and starts with /api/.
	Path, Query string
	// Body, if it is not nil, makes the call a POST. BodyType is its Content-Type.
	Body     []byte
	BodyType string
}

// An Answer is the API's answer to a call.
type Answer struct {
	// Header has those of the hub's headers that describe the body or the rate limit.
	Header http.Header
	Body   []byte
	// Next is the call for the next page, or is nil.
	Next *Call
}

// Call makes a call with the caller's credentials. If the hub refuses, the error is a [Refusal].
func (h Hub) Call(ctx context.Context, call Call) (Answer, error) {
	u, err := h.locate(call.Path)
	if err != nil {
		return Answer{}, err
	}
	u.RawQuery = call.Query
	r := request{method: http.MethodGet, url: u}
	if call.Body != nil {
		r.method, r.bodyType, r.body = http.MethodPost, call.BodyType, call.Body
	}
	ask := func(ctx context.Context) (Answer, error) { return h.answer(ctx, call, r) }
	if match := repoCall.FindStringSubmatch(call.Path); match != nil && !tokenCall.MatchString(call.Path) {
		return share(ctx, h, r, match[1], ask)
	}
	return ask(ctx)
}

func (h Hub) answer(ctx context.Context, call Call, r request) (Answer, error) {
	reply, err := h.follow(ctx, r, toTheEnd)
	if err != nil {
		return Answer{}, err
	}
	defer reply.Body.Close()
	body, err := readBody(reply)
	if err != nil {
		return Answer{}, h.fault("sent a broken answer: %v", origin.Explain(err))
	}
	if len(body) > MaxAnswer {
		return Answer{}, h.fault("sent an answer of more than %d MiB", MaxAnswer>>20)
	}
	next, err := h.nextPage(call, reply)
	return Answer{Header: web.Only(reply.Header, answerHeaders...), Body: body, Next: next}, err
}

func toTheEnd(*http.Response, *url.URL) bool { return false }

// readBody reads at most one byte more than MaxAnswer. Some proxies compress JSON even when they are asked not to.
func readBody(reply *http.Response) ([]byte, error) {
	var body io.Reader = reply.Body
	if web.IsEncoded(reply) {
		unpacked, err := gzip.NewReader(body)
		if err != nil {
			return nil, err
		}
		body = unpacked
	}
	return io.ReadAll(io.LimitReader(body, MaxAnswer+1))
}

// nextPage returns the call that a reply links to, or nil. A proxy in front of a hub leaves the hub's own
// address in the link. Then only its query is taken, so that the token goes to no other server.
func (h Hub) nextPage(call Call, reply *http.Response) (*Call, error) {
	match := nextLink.FindStringSubmatch(strings.Join(reply.Header.Values("Link"), ","))
	if match == nil {
		return nil, nil
	}
	next, err := reply.Request.URL.Parse(match[1])
	if err != nil {
		return nil, h.fault("links to a next page that is not a URL")
	}
	path, below := strings.CutPrefix(next.EscapedPath(), strings.TrimSuffix(h.Endpoint.EscapedPath(), "/")+"/api/")
	if below && redirect.SameServer(h.Endpoint, next) {
		return &Call{Path: "/api/" + path, Query: next.RawQuery}, nil
	}
	return &Call{Path: call.Path, Query: next.RawQuery}, nil
}
