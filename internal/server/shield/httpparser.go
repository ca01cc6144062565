package shield

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/url"
	"strings"

	"hither/internal/wire/announce"
)

// An httpParser reads a captured conversation with an HTTP tracker.
type httpParser struct {
	*trackerService
	conversation *conversation
}

func (h httpTracker) newParser(c *conversation) parser { return httpParser{h.trackerService, c} }

func (f httpParser) fromClient(data []byte) (int, bool) {
	r, size := parseHead(data)
	if size == 0 {
		return 0, len(data) < maxHead
	}
	if r == nil || r.ContentLength != 0 {
		return 0, false
	}
	c := f.conversation
	q, err := announce.ParseQuery(r.URL.RawQuery)
	if err != nil {
		if _, err := announce.ParseScrape(r.URL.RawQuery); err != nil || !strings.Contains(r.URL.Path, "scrape") {
			return 0, false
		}
		c.countQuery()
		return size, c.expectAnswer(0, func([]byte, bool) int { return notAnAnswer })
	}
	c.countQuery()
	q.Key = announce.ParseKey(r.URL.RawQuery)
	plain, tracker := verbOf(r) == "announce", &url.URL{}
	if plain {
		tracker = announceURL(r, c.server)
	}
	return size, c.expectAnswer(0, func(body []byte, keep bool) int {
		answer, _ := answerOf(announce.ParseHTTP(body))
		source := sourceOf(Server{nameHTTP, c.server}, tracker.Host+tracker.Path)
		return f.observeAnswer(c.servers.now, source, c.client.Addr(), &q.Request, answer, keep && plain)
	})
}

func (f httpParser) fromServer(data []byte) (int, bool) {
	f.conversation.beginAnswer(0)
	if !bytes.Contains(data, []byte("\r\n\r\n")) {
		return 0, len(data) < maxHead
	}
	rest := bytes.NewReader(data)
	buffered := bufio.NewReader(rest)
	response, err := http.ReadResponse(buffered, nil)
	if err != nil {
		return 0, false
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, true // More of the body is to come. If it is too long, the stream's limit ends the conversation.
	}
	if unzipped, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
		body, _ = io.ReadAll(io.LimitReader(unzipped, maxBody)) // A body that is cut short fails to parse later.
	}
	// A body without a length counts as complete once it parses.
	if response.ContentLength < 0 && response.TransferEncoding == nil {
		if _, err := answerOf(announce.ParseHTTP(body)); err != nil {
			return 0, true
		}
	}
	f.conversation.finishAnswer(0, body)
	return len(data) - rest.Len() - buffered.Buffered(), true
}
