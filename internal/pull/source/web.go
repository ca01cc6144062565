package source

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"

	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/pull/login"
	"hither/internal/store/pulled"
)

// indexName is the name of a file whose URL ends in a slash, as wget has it.
const indexName = "index.html"

// A webFile is the one file at a plain URL.
type webFile struct{ url *url.URL }

func parseURL(name string) (Source, error) {
	u, ok := webURL(name)
	if !ok {
		return nil, errors.New("SOURCE is not a valid URL; write it like https://example.com/file, with any special character in a password escaped")
	}
	u.RawQuery = strings.ReplaceAll(u.RawQuery, " ", "%20")
	return webFile{u}, nil
}

// String leaves out the query, which may be a signature.
func (w webFile) String() string { return w.url.Scheme + "://" + w.url.Host + w.url.EscapedPath() }

// name comes from the URL that the user gave, and never from a redirect or a header.
func (w webFile) name() string {
	_, escaped := path.Split(w.url.EscapedPath())
	name, _ := url.PathUnescape(escaped) // EscapedPath gives only valid escapes.
	return cmp.Or(strings.ReplaceAll(name, "/", "_"), indexName)
}

func (w webFile) List(ctx context.Context, cfg Config) (Listing, error) {
	bare := *w.url
	bare.User, bare.Fragment = nil, ""
	authorization, err := w.authorization(cfg)
	if err != nil {
		return Listing{}, err
	}
	// Some servers label a .gz file as compressed on its way. Such a file is kept as it is.
	extension := path.Ext(w.name())
	l := &WebLocator{URL: bare.String(), Authorization: authorization, Decompress: extension != ".gz" && extension != ".tgz"}
	resource, err := origin.Retry(ctx, func() (web.Resource, error) { return l.ask(ctx, cfg.Resolver) })
	if err != nil {
		return Listing{}, withLoginAdvice(err, "put a login for it in ~/.netrc, or in the URL")
	}
	file := File{File: pulled.File{Path: w.name(), Size: -1}, Locate: at(Locator{Web: l})}
	if reply := resource.Unshared; reply != nil {
		web.Discard(reply)
		if !l.mustDecompress(reply) {
			file.Size = reply.ContentLength
		}
	} else {
		l.Blob, l.listed = resource.Object.Blob.ID.String(), &resource.Object
		file.Size, file.Version = resource.Object.Blob.Size, l.Blob
	}
	return Listing{Files: []File{file}}, nil
}

func (w webFile) authorization(cfg Config) (string, error) {
	user := w.url.User
	if _, hasPassword := user.Password(); !hasPassword && !cfg.Anonymous {
		stored, err := login.Netrc(w.url)
		if err != nil {
			return "", err
		}
		user = cmp.Or(stored, user)
	}
	if user == nil {
		return "", nil
	}
	password, _ := user.Password()
	return web.BasicAuth(user.Username(), password), nil
}

// A WebLocator names a file on a web server or in an object store.
type WebLocator struct {
	URL           string `json:"url" doc:"It may be presigned."`
	Authorization string `json:"authorization,omitempty" doc:"The value of the header of that name."`
	Blob          string `json:"blob,omitempty" doc:"The ID that the file's blob must have."`
	ETag          string `json:"etag,omitempty" doc:"The ETag that the file must have, without quotes."`
	Decompress    bool   `json:"decompress,omitempty" doc:"Undo a Content-Encoding of gzip."`

	// listed is the object that this process has listed. To ask again might reach a replica with another ETag.
	listed *origin.Object
}

func (l *WebLocator) ask(ctx context.Context, r Resolver) (web.Resource, error) {
	u, ok := webURL(l.URL)
	if !ok {
		return web.Resource{}, errNoWebURL
	}
	req := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}
	if l.Authorization != "" {
		req.Header.Set("Authorization", l.Authorization)
	}
	resource, err := r.Client.With(u).Resolve(req.WithContext(ctx))
	if reply := resource.Unshared; err == nil && reply != nil && reply.StatusCode != http.StatusOK {
		return web.Resource{}, web.ReadRefusal(reply)
	}
	return resource, err
}

func (l *WebLocator) resolve(ctx context.Context, r Resolver) (Resolved, error) {
	if l.listed != nil {
		return Resolved{Object: *l.listed}, nil
	}
	resource, err := l.ask(ctx, r)
	reply := resource.Unshared
	switch {
	case err != nil:
		return Resolved{}, err
	case reply == nil && l.accepts(resource.Header) && (l.Blob == "" || l.Blob == resource.Object.Blob.ID.String()):
		return Resolved{Object: resource.Object}, nil
	case reply == nil:
		return Resolved{}, errChanged
	case !l.accepts(reply.Header) || l.Blob != "":
		web.Discard(reply)
		return Resolved{}, errChanged
	case !l.mustDecompress(reply):
		return Resolved{Unshared: reply.Body}, nil
	}
	return decompress(reply)
}

func (l *WebLocator) accepts(h http.Header) bool {
	return l.ETag == "" || l.ETag == web.BareETag(h.Get("ETag"))
}

func (l *WebLocator) mustDecompress(reply *http.Response) bool {
	return l.Decompress && web.IsEncoded(reply)
}

// decompress returns the file that a server has sent compressed, though it was asked not to.
func decompress(reply *http.Response) (Resolved, error) {
	if encoding := strings.ToLower(reply.Header.Get("Content-Encoding")); encoding != "gzip" && encoding != "x-gzip" {
		web.Discard(reply)
		return Resolved{}, fmt.Errorf("%s sent the file encoded as %.20q, though it was asked not to", reply.Request.URL.Host, encoding)
	}
	plain, err := gzip.NewReader(reply.Body)
	if err != nil {
		web.Discard(reply)
		return Resolved{}, fmt.Errorf("%s says that it sent the file as gzip, but did not", reply.Request.URL.Host)
	}
	return Resolved{Unshared: struct {
		io.Reader
		io.Closer
	}{plain, reply.Body}}, nil
}
