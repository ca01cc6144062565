package agent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/base/unpack"
	"hither/internal/transport"
	"hither/internal/transport/failover"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/redirect"
)

// This file fetches a torrent's URL. Such a URL often holds a passkey, in any of its parts,
// so no error repeats more of it than the host.

const (
	// fetchTimeout is enough for the largest real torrent files over a slow link.
	fetchTimeout = time.Minute
	// maxRedirects is what net/http allows by default.
	maxRedirects = 10
)

// Redact returns a source as messages may show it: a URL as its scheme and host, and
// anything else as it is.
func Redact(source string) string {
	scheme, rest, isURL := strings.Cut(strings.TrimSpace(source), "://")
	if !isURL {
		return source
	}
	u, err := url.Parse("//" + rest)
	if err != nil { // It is unknown where the host ends and a password begins.
		return text.Printable(fmt.Sprintf("%.20s://...", scheme))
	}
	shown := fmt.Sprintf("%.20s://%.255s", scheme, u.Host)
	if u.RequestURI() != "/" {
		shown += "/..."
	}
	return text.Printable(shown)
}

// readURL reads the torrent file at link, or the magnet link that it redirects to.
func readURL(ctx context.Context, link string, dialer transport.Dialer) (Source, error) {
	file, magnet, err := fetch(ctx, link, dialer)
	if err != nil {
		return Source{}, fmt.Errorf("cannot fetch %s: %w", Redact(link), err)
	}
	if magnet == "" {
		return ParseSource(Redact(link), file)
	}
	parsed, err := metainfo.ParseMagnet(magnet)
	if err != nil {
		return Source{}, fmt.Errorf("%s redirects to a link that cannot be used: %w", Redact(link), err)
	}
	return Source{Magnet: parsed}, nil
}

// fetch returns either the file at link, or the magnet link that it redirects to.
func fetch(ctx context.Context, link string, dialer transport.Dialer) (file []byte, magnet string, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, fetchTimeout, fmt.Errorf("it did not arrive within %v", fetchTimeout))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
	if err != nil { // That error quotes a part of the link.
		return nil, "", errors.New("it is not a valid URL; copy it again, and put it in quotes")
	}
	request.Header.Set("User-Agent", "hither")
	// The server is no peer. So the block list does not apply, and it need not be reached from the address that peers know us by.
	catcher := &magnetCatcher{Transport: failover.New(dialer.Untrusted().WithoutBlockList().From(netip.Addr{}), 0).HTTPTransport()}
	catcher.ForceAttemptHTTP2 = true
	defer catcher.CloseIdleConnections()
	response, err := (&http.Client{Transport: catcher, CheckRedirect: redirect.Policy(maxRedirects)}).Do(request)
	forbidden, isForbidden := errors.AsType[transport.ForbiddenError](err)
	switch {
	case catcher.magnet != "":
		return nil, catcher.magnet, nil
	case isForbidden:
		return nil, "", fmt.Errorf("%w; if you trust it, download the torrent file and give its path", forbidden)
	case err != nil && strings.Contains(WithoutURL(err).Error(), "Location header"): // net/http would quote the header.
		return nil, "", errors.New("it redirects to something that is not a URL")
	case err != nil:
		return nil, "", WithoutURL(err)
	}
	defer response.Body.Close()
	if code := response.StatusCode; code != http.StatusOK { // The server's own words might repeat the URL.
		return nil, "", errors.New(strings.TrimSpace(fmt.Sprintf("the server answered %d %s", code, http.StatusText(code))))
	}
	file, err = unpack.ReadAtMost(response.Body, metainfo.MaxSize)
	return file, "", err
}

var errMagnet = errors.New("it redirects to a magnet link")

// A magnetCatcher ends a request that is redirected to a magnet link. It sees the link
// before net/http does, which would refuse some that real sites write, and rewrite others.
type magnetCatcher struct {
	*http.Transport
	magnet string
}

func (c *magnetCatcher) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := c.Transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if location := response.Header.Get("Location"); response.StatusCode/100 == 3 && schemeOf(location) == "magnet" {
		response.Body.Close()
		c.magnet = location
		return nil, errMagnet
	}
	return response, nil
}

// WithoutURL returns the cause of an HTTP client's error.
func WithoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}
