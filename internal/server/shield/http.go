package shield

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"hither/internal/server/shield/capture"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	nameHTTP = "http"
	// maxHead bounds the head of a request or a response, and headTimeout bounds the wait for it.
	maxHead     = 16 << 10
	headTimeout = 10 * time.Second
	// maxHost has room for the longest DNS name and a port.
	maxHost = 260
	// halfOpen is how long a spliced connection stays open after one side has closed.
	halfOpen = time.Minute
)

// plainKeys are the query keys that identify no user. Any other key may be a passkey, whatever its name.
var plainKeys = strings.Fields(`info_hash peer_id port uploaded downloaded left event numwant compact no_peer_id key
	trackerid ip ipv4 ipv6 supportcrypto requirecrypto cryptoport corrupt redundant hither_site hither_allies`)

// plainVerb returns "announce" or "scrape" for a plain request, which is one whose path and query identify no
// user. For any other it returns "". The shield answers only plain requests, because a private tracker must see
// its users' announces.
func plainVerb(target string) string {
	path, query, _ := strings.Cut(target, "?")
	for pair := range strings.SplitSeq(query, "&") {
		if key, value, _ := strings.Cut(pair, "="); pair != "" && (!slices.Contains(plainKeys, key) || strings.Contains(value, "?info_hash=")) {
			return ""
		}
	}
	path = strings.TrimSuffix(path, ".php")
	if path == "/announce" || path == "/scrape" {
		return path[1:]
	}
	return ""
}

// verbOf is like plainVerb, but also checks the request's method and headers.
func verbOf(r *http.Request) string {
	if r.Method != http.MethodGet || r.ContentLength != 0 || len(r.Host) > maxHost || r.Header["Cookie"] != nil || r.Header["Authorization"] != nil {
		return ""
	}
	return plainVerb(r.RequestURI)
}

// answerHTTP returns the body of the reply, or nil if the request must be passed to the tracker. A scrape is
// passed on if the cache has no fresh counts, unless mustAnswer says that there is no tracker to pass it to.
func (t *trackerService) answerHTTP(ctx context.Context, upstreams []*upstream, client netip.Addr, r *http.Request, mustAnswer bool) []byte {
	switch verbOf(r) {
	case "announce":
		q, err := announce.ParseQuery(r.URL.RawQuery)
		if err != nil {
			return nil
		}
		q.Hints, q.Key = announce.ParseHints(r.URL.RawQuery), announce.ParseKey(r.URL.RawQuery)
		reply, refusal := t.announce(ctx, upstreams, client, q.Request, true)
		if refusal != nil {
			return refusal.HTTP()
		}
		return reply.HTTP(q.Verbose)
	case "scrape":
		hashes, err := announce.ParseScrape(r.URL.RawQuery)
		if swarms, fresh := t.scrape(upstreams, hashes); err == nil && (fresh || mustAnswer) {
			counts := map[metainfo.Hash]announce.Counts{}
			for i, h := range hashes {
				counts[h] = swarms[i]
			}
			return announce.ScrapeReply(counts)
		}
	}
	return nil
}

// httpTracker is the protocol of HTTP trackers (BEP 3).
type httpTracker struct{ *trackerService }

func (httpTracker) info() protocolInfo {
	return protocolInfo{nameHTTP, 6969, capture.Signature{Bytes: "GET /ann"}}
}

func (httpTracker) recognises(data []byte) bool { return bytes.HasPrefix(data, []byte("GET /")) }

// announceURL returns the announce URL of the tracker that r is for. r may be an announce or a scrape.
func announceURL(r *http.Request, server netip.AddrPort) *url.URL {
	u := &url.URL{Scheme: "http", Host: strings.Clone(r.Host), Path: "/announce"}
	if u.Host == "" {
		u.Host = server.String()
	}
	if strings.HasSuffix(r.URL.Path, ".php") {
		u.Path += ".php"
	}
	return u
}

// parseHead parses the head of the request with which data begins, and returns the head's size. The size is 0 if
// the head is incomplete, and the request is nil if the head is malformed.
func parseHead(data []byte) (r *http.Request, size int) {
	size = bytes.Index(data, []byte("\r\n\r\n"))
	if size < 0 {
		size = bytes.Index(data, []byte("\n\n")) - 2
	}
	if size < 0 {
		return nil, 0
	}
	r, _ = http.ReadRequest(bufio.NewReader(bytes.NewReader(data[:size+4])))
	return r, size + 4
}

// serve answers one request on each connection and then closes it, so that no connection is left
// open when we step out.
func (h httpTracker) serve(ctx context.Context, ic *interceptor) {
	ic.accept(ctx, func(conn *net.TCPConn, client netip.Addr) {
		_ = conn.SetDeadline(time.Now().Add(headTimeout)) // If the connection has closed, the read fails.
		var body []byte
		r, read := readHead(conn)
		if r != nil {
			body = h.answerHTTP(ctx, []*upstream{ic.upstream(announceURL(r, ic.Addr))}, client, r, false)
		}
		if len(read) == 0 {
			return
		}
		h.counts.countRequest(nameHTTP, body != nil)
		_ = conn.SetDeadline(time.Time{})
		if body == nil {
			splice(ctx, ic, conn, client, read)
			return
		}
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	})
}

// readHead reads until it has a request's head, or can tell that the request is not for a tracker. It also returns
// the bytes that it read.
func readHead(conn io.Reader) (r *http.Request, read []byte) {
	mayBe := func(start string) bool {
		n := min(len(start), len(read))
		return string(read[:n]) == start[:n]
	}
	for chunk := make([]byte, 2<<10); len(read) < maxHead && (mayBe("GET /announce") || mayBe("GET /scrape")); {
		n, err := conn.Read(chunk)
		read = append(read, chunk[:n]...)
		if r, size := parseHead(read); size > 0 || err != nil {
			return r, read
		}
	}
	return nil, read
}

// splice connects a client to the real server and copies bytes both ways, beginning with those
// that were already read.
func splice(ctx context.Context, ic *interceptor, conn *net.TCPConn, client netip.Addr, read []byte) {
	dialled, err := ic.dial(ctx, "tcp", anyPort(client))
	if err != nil {
		return
	}
	defer closeWith(ctx, dialled)()
	server := dialled.(*net.TCPConn)
	if _, err := server.Write(read); err != nil {
		return
	}
	pump := func(to, from *net.TCPConn) {
		_, _ = io.Copy(to, from) // However the copy ends, the other side is told next.
		_ = errors.Join(to.CloseWrite(), to.SetDeadline(time.Now().Add(halfOpen)))
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		pump(server, conn)
	}()
	pump(conn, server)
	<-sent
}
