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
	*Server
	others http.Handler
	desks  sync.Pool
}

func newHTTPHandler(s *Server, others http.Handler) *httpHandler {
	return &httpHandler{Server: s, others: others, desks: sync.Pool{New: func() any { return &desk{Server: s} }}}
}

func (f *httpHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var (
		body    []byte
		refusal *announce.Refusal
		result  outcome
	)
	switch verb := strings.TrimSuffix(path.Base(r.URL.Path), ".php"); {
	case verb != "announce" && verb != "scrape":
		f.others.ServeHTTP(w, r)
		return
	case r.Method != http.MethodGet:
		refusal = notGet
	case len(r.RequestURI) > maxTarget:
		refusal = tooLong
	case verb == "scrape":
		body, refusal = f.serveScrape(r)
		result = scraped
	default:
		body, result, refusal = f.serveAnnounce(r)
	}
	if refusal != nil {
		// A refusal has status 200, or many clients would not show its reason.
		body, result = refusal.HTTP(), outcomeOf(refusal)
	}
	f.counts[overHTTP][result].Add(1)
	header := w.Header()
	header.Set("Content-Type", "text/plain")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	header.Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // The client may have left.
}

func (f *httpHandler) serveAnnounce(r *http.Request) ([]byte, outcome, *announce.Refusal) {
	q, err := announce.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, 0, &announce.Refusal{Reason: err.Error()}
	}
	q.Key = announce.ParseKey(r.URL.RawQuery)
	from, unnamed := f.cfg.Proxies.Client(r)
	if unnamed != nil {
		f.warnOfProxy(serve.RemoteAddr(r), unnamed)
		if !errors.Is(unnamed, serve.ErrNoClient) {
			return nil, 0, &announce.Refusal{Reason: unnamed.Error()}
		}
		from, q.Port = serve.RemoteAddr(r), 0 // With port 0, the proxy gets an answer and is not listed.
	}
	d := f.desks.Get().(*desk)
	defer f.desks.Put(d)
	refusal, pending := d.begin(from, &q.Request, []byte(r.URL.RequestURI()))
	if refusal != nil {
		return nil, 0, refusal
	}
	if pending {
		f.cfg.Locator.Await(r.Context(), from)
		d.locate()
	}
	d.query.Both = true
	if refusal := d.finish(); refusal != nil {
		return nil, 0, refusal
	}
	f.cfg.Store.Commit()
	if unnamed != nil {
		d.reply.ExternalIP, d.reply.Warning = netip.Addr{}, "others are not told of you, since "+unnamed.Error()
		return d.reply.HTTP(q.Verbose), unlisted, nil
	}
	d.reply.ExternalIP = from
	return d.reply.HTTP(q.Verbose), d.outcome(), nil
}

func (f *httpHandler) serveScrape(r *http.Request) ([]byte, *announce.Refusal) {
	if !f.knowsPasskey([]byte(r.URL.RequestURI())) {
		return nil, noPasskey
	}
	hashes, err := announce.ParseScrape(r.URL.RawQuery)
	if err != nil {
		return nil, &announce.Refusal{Reason: err.Error()}
	}
	counts := make(map[metainfo.Hash]announce.Counts, len(hashes))
	for _, h := range hashes {
		counts[h] = f.scrape(h)
	}
	return announce.ScrapeReply(counts), nil
}
