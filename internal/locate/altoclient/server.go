package altoclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/wire/alto"
	"hither/internal/wire/retry"
)

// maxReply is several times what the largest batch takes.
const maxReply = 4 << 20

// probe is an address that we ask about only because the reply reveals our own. It is reserved for
// documentation.
var probe = netip.MustParseAddr("192.0.2.0")

// ParseURL reads the address of an ALTO server. A URL with no path gets /directory, where Hither's
// server has it.
func ParseURL(s string) (*url.URL, error) {
	s = strings.TrimSpace(s)
	if !strings.Contains(s, "://") {
		s = "http://" + s
	}
	u, err := url.Parse(s)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%.80q is not an http or https URL; write it like http://alto.example.net/directory", s)
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/directory"
	}
	return u, nil
}

// A server holds the URLs of the resources that an ALTO directory offers us.
type server struct {
	client     *http.Client
	costType   alto.CostType
	costs      string
	properties string // It is empty unless the server has Hither's endpoint properties.
	allies     string // It is empty unless the server lists allies, as Hither's does.
}

// home asks what the server says of us.
func (s *server) home(ctx context.Context) (h Home, err error) {
	h.Addr, _, err = s.askCosts(ctx, []netip.Addr{probe})
	if err != nil {
		return h, err
	}
	if h.Addr.IsValid() {
		answers, err := s.rate(ctx, []netip.Addr{h.Addr})
		if err != nil {
			return h, err
		}
		h.Answer = answers[0]
	}
	if s.allies == "" {
		return h, nil
	}
	list, _, err := call[alto.Allies](ctx, s.client, s.allies, "", alto.MediaAllies, nil)
	if err == nil {
		h.Allies, err = ally.ParseAll(list.Allies)
	}
	return h, err
}

// rate returns an answer for each of addrs. It ignores values that make no sense.
func (s *server) rate(ctx context.Context, addrs []netip.Addr) ([]Answer, error) {
	_, costs, err := s.askCosts(ctx, addrs)
	if err != nil {
		return nil, err
	}
	var described alto.EndpointPropertyResponse
	if s.properties != "" {
		question := alto.EndpointPropertyRequest{Properties: []string{alto.PropertySite, alto.PropertyPeering}, Endpoints: endpoints(addrs)}
		described, _, err = call[alto.EndpointPropertyResponse](ctx, s.client, s.properties, alto.MediaEndpointPropParams, alto.MediaEndpointProp, question)
		if err != nil {
			return nil, err
		}
	}
	answers := make([]Answer, len(addrs))
	for i, addr := range addrs {
		a, properties := &answers[i], described.Properties[alto.EndpointOf(addr)]
		if cost := costs[alto.EndpointOf(addr)]; cost != nil && *cost >= 0 {
			a.Rated, a.Routing = true, *cost
		}
		a.Site, _ = place.Parse(properties[alto.PropertySite])
		a.Peering = properties[alto.PropertyPeering] == "true"
		// Only Hither's server uses a cost below 1 to mean local.
		a.Local = a.Rated && a.Routing < 1 && s.properties != ""
	}
	return answers, nil
}

// A costReply is an alto.EndpointCostResponse in which a null is not taken for 0,
// the best of all costs.
type costReply struct {
	Costs map[alto.Endpoint]costs `json:"endpoint-cost-map"`
}

type costs map[alto.Endpoint]*float64

// askCosts returns our address as the server sees it, and the costs from there.
func (s *server) askCosts(ctx context.Context, addrs []netip.Addr) (netip.Addr, costs, error) {
	question := alto.EndpointCostRequest{CostType: s.costType, Endpoints: alto.EndpointFilter{Dsts: endpoints(addrs)}}
	reply, _, err := call[costReply](ctx, s.client, s.costs, alto.MediaEndpointCostParams, alto.MediaEndpointCost, question)
	if err == nil && len(reply.Costs) > 1 {
		return netip.Addr{}, nil, errors.New("it gave costs from several sources when asked for one")
	}
	for source, costs := range reply.Costs {
		return source.Addr(), costs, err
	}
	return netip.Addr{}, nil, err
}

func endpoints(addrs []netip.Addr) []alto.Endpoint {
	list := make([]alto.Endpoint, len(addrs))
	for i, addr := range addrs {
		list[i] = alto.EndpointOf(addr)
	}
	return list
}

// A statusError is a reply whose status is not 200.
type statusError struct {
	status  int
	reason  string
	retryIn time.Duration
}

func (r *statusError) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("HTTP %d %s: %s", r.status, http.StatusText(r.status), r.reason), ": ")
}

// retryAfter returns how long the server asked us to wait, if it did.
func retryAfter(err error) time.Duration {
	if r, ok := errors.AsType[*statusError](err); ok {
		return r.retryIn
	}
	return 0
}

// call posts question with the media type sends, or makes a GET if sends is empty. It also returns the
// URL to which redirects have led, which is the base of the reply's links.
func call[Reply any](ctx context.Context, client *http.Client, target, sends, accepts string, question any) (reply Reply, at *url.URL, err error) {
	method, body := http.MethodGet, []byte(nil)
	if sends != "" {
		method = http.MethodPost
		body, err = json.Marshal(question)
		if err != nil {
			return reply, nil, err
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return reply, nil, err
	}
	req.Header.Set("Accept", accepts+","+alto.MediaError)
	if sends != "" {
		req.Header.Set("Content-Type", sends)
	}
	resp, err := client.Do(req)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return reply, nil, failed.Err // The caller names the URL.
	} else if err != nil {
		return reply, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(io.LimitReader(resp.Body, maxReply+1))
	switch {
	case err != nil:
		return reply, nil, err
	case len(body) > maxReply:
		return reply, nil, fmt.Errorf("its reply is larger than %d MiB, which is the limit", maxReply>>20)
	case resp.StatusCode != http.StatusOK:
		return reply, nil, statusErrorOf(resp, body)
	}
	// A server may answer with something else, such as a directory, which would read as an empty reply.
	if got, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")); got != accepts {
		return reply, nil, fmt.Errorf("its reply is not %s, but of the type %.80q", accepts, got)
	}
	if err := json.Unmarshal(body, &reply); err != nil {
		return *new(Reply), nil, fmt.Errorf("its reply is not %s: %.200s", accepts, err.Error())
	}
	return reply, resp.Request.URL, nil
}

func statusErrorOf(resp *http.Response, body []byte) *statusError {
	r := &statusError{status: resp.StatusCode, retryIn: retry.After(resp.Header)}
	if e := new(alto.Error); json.Unmarshal(body, e) == nil && e.Meta.Code != "" {
		r.reason = e.Error()
	} else if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/plain") {
		r.reason = fmt.Sprintf("%.200q", bytes.TrimSpace(body))
	}
	return r
}
