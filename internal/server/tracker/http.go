package tracker

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"path"
	"strconv"
	"strings"
	"sync"

	"hither/internal/base/serve"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// maxTarget bounds a request's path and query. The longest scrape has 5,254 bytes.
const maxTarget = 8 << 10

var (
	tooLong = &announce.Refusal{Reason: fmt.Sprintf("the URL is longer than %d bytes", maxTarget)}
	notGet  = &announce.Refusal{Reason: "the method must be GET"}
)

// An httpHandler answers announces and scrapes, and passes all other requests to others.
type httpHandler struct {
	cfg              *Config
	counts           *counters
	proxyWarner      *proxyWarner
	others           http.Handler
	announceHandlers sync.Pool
}

func newHTTPHandler(s *Server, others http.Handler) *httpHandler {
	return &httpHandler{
		cfg: &s.cfg, counts: &s.counts, proxyWarner: &s.proxyWarner, others: others,
		announceHandlers: sync.Pool{New: func() any { return &announceHandler{cfg: &s.cfg} }},
	}
}

func (h *httpHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var (
		body    []byte
		refusal *announce.Refusal
		result  outcome
	)
	switch verb := strings.TrimSuffix(path.Base(r.URL.Path), ".php"); {
	case verb != "announce" && verb != "scrape":
		h.others.ServeHTTP(w, r)
		return
	case r.Method != http.MethodGet:
		refusal = notGet
	case len(r.RequestURI) > maxTarget:
		refusal = tooLong
	case verb == "scrape":
		body, refusal = h.serveScrape(r)
		result = scraped
	default:
		body, result, refusal = h.serveAnnounce(r)
	}
	if refusal != nil {
		// A refusal has status 200, or many clients would not show its reason.
		body, result = refusal.HTTP(), outcomeOf(refusal)
	}
	h.counts[overHTTP][result].Add(1)
	header := w.Header()
	header.Set("Content-Type", "text/plain")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	header.Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // The client may have left.
}

func (h *httpHandler) serveAnnounce(r *http.Request) ([]byte, outcome, *announce.Refusal) {
	q, err := announce.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, 0, &announce.Refusal{Reason: err.Error()}
	}
	q.Key = announce.ParseKey(r.URL.RawQuery)
	from, proxyErr := h.cfg.Proxies.Client(r)
	if proxyErr != nil {
		h.proxyWarner.warn(serve.RemoteAddr(r), proxyErr)
		if !errors.Is(proxyErr, serve.ErrNoClient) {
			return nil, 0, &announce.Refusal{Reason: proxyErr.Error()}
		}
		from, q.Port = serve.RemoteAddr(r), 0 // With port 0, the proxy gets an answer and is not listed.
	}
	a := h.announceHandlers.Get().(*announceHandler)
	defer h.announceHandlers.Put(a)
	refusal, pending := a.begin(from, &q.Request, []byte(r.URL.RequestURI()))
	if refusal != nil {
		return nil, 0, refusal
	}
	if pending {
		h.cfg.Locator.Await(r.Context(), from)
		a.locate()
	}
	a.query.BothFamilies = true
	if refusal := a.finish(); refusal != nil {
		return nil, 0, refusal
	}
	h.cfg.Store.Commit()
	if proxyErr != nil {
		a.reply.ExternalIP, a.reply.Warning = netip.Addr{}, "others are not told of you, since "+proxyErr.Error()
		return a.reply.HTTP(q.Verbose), unlisted, nil
	}
	a.reply.ExternalIP = from
	return a.reply.HTTP(q.Verbose), a.outcome(), nil
}

func (h *httpHandler) serveScrape(r *http.Request) ([]byte, *announce.Refusal) {
	if !h.cfg.knowsPasskey([]byte(r.URL.RequestURI())) {
		return nil, noPasskey
	}
	hashes, err := announce.ParseScrape(r.URL.RawQuery)
	if err != nil {
		return nil, &announce.Refusal{Reason: err.Error()}
	}
	counts := make(map[metainfo.Hash]announce.Counts, len(hashes))
	for _, hash := range hashes {
		counts[hash] = h.cfg.scrape(hash)
	}
	return announce.ScrapeReply(counts), nil
}
