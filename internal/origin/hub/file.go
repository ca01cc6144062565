package hub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"hither/internal/base/text"
	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/wire/redirect"
)

// maxMeasured is the largest file that is read to learn a size which the hub does not state. A hub
// keeps larger files than 10 MB outside git, and states their sizes.
const maxMeasured = 16 << 20

// A File is a file that the hub has agreed to give to the caller.
type File struct {
	// Object reads the file by its commit, so a branch that moves does not affect it.
	Object origin.Object
	// Ref is the file's name, with the commit as its revision.
	Ref Ref
	// ETag is the hub's name for the bytes, without quotes. Clients keep their copies under it.
	ETag string
	// ContentType is empty if the hub did not say.
	ContentType string
}

// A description is what the hub says of a file. Members share it, so it holds no signed URL.
type description struct {
	Commit, ETag, ContentType string
	Size                      int64 // It is negative while it is not known.
	// Missing is set in place of the others if the commit has no such file. Libraries try many
	// files that a model may lack, and the hub counts those requests too.
	Missing *web.Refusal `json:",omitempty"`
}

// File asks the hub for a file, with the caller's credentials. If the hub refuses, the error is a [Refusal].
func (h Hub) File(ctx context.Context, ref Ref) (File, error) {
	named, err := h.locate(ref.URLPath())
	if err != nil {
		return File{}, err
	}
	head := request{method: http.MethodHead, url: named}
	d, err := share(ctx, h, head, ref.Revision, func(ctx context.Context) (description, error) { return h.describe(ctx, head) })
	switch {
	case err != nil:
		return File{}, err
	case d.Missing != nil:
		return File{}, Refusal{d.Missing}
	case !commitHash.MatchString(d.Commit):
		return File{}, h.fault("names no commit in X-Repo-Commit, so it does not seem to be a model hub; check its address")
	}
	ref.Revision = d.Commit
	pinned, err := h.locate(ref.URLPath())
	if err != nil {
		return File{}, err
	}
	get := request{method: http.MethodGet, url: pinned}
	if d.Size < 0 {
		d.Size, err = h.measure(ctx, get)
		if err != nil {
			return File{}, err
		}
	}
	if d.Size > content.MaxBlobSize {
		return File{}, h.fault("has %d bytes for %.200q, and the limit is %d", d.Size, ref.Path, int64(content.MaxBlobSize))
	}
	object := origin.Object{
		Name: text.Printable(fmt.Sprintf("%s/%s@%.12s/%.200s", h.Endpoint.Host, ref.Repo, d.Commit, ref.Path)),
		Blob: d.blobAt(pinned),
		Origin: h.Client.Origin(web.File{
			Size:    d.Size,
			Request: func(ctx context.Context, _ bool) (*http.Request, error) { return h.prepare(ctx, get) },
		}),
	}
	return File{Object: object, Ref: ref, ETag: d.ETag, ContentType: d.ContentType}, nil
}

// describe follows a HEAD through the hub. It stops at a redirect to where large files are stored,
// since that redirect describes the file, and the store's own ETag is no checksum.
func (h Hub) describe(ctx context.Context, head request) (description, error) {
	d := description{Size: -1}
	reply, err := h.follow(ctx, head, func(reply *http.Response, next *url.URL) bool {
		d.learn(reply)
		complete := d.ETag != "" && d.Size >= 0
		return next != nil && d.Commit != "" && (complete || !redirect.SameServer(reply.Request.URL, next))
	})
	if refusal, ok := errors.AsType[Refusal](err); ok && refusal.Code() == "EntryNotFound" {
		return description{Missing: withoutPrivateHeaders(refusal.Refusal)}, nil
	}
	if err != nil {
		return description{}, err
	}
	return d, reply.Body.Close()
}

// learn adds what one answer says. The X-Linked headers are about the file that a redirect leads to,
// and the ordinary ones about the answer's own body.
func (d *description) learn(reply *http.Response) {
	d.Commit = cmp.Or(reply.Header.Get("X-Repo-Commit"), d.Commit)
	d.ETag = cmp.Or(web.BareETag(reply.Header.Get("X-Linked-Etag")), d.ETag)
	if size, err := strconv.ParseInt(reply.Header.Get("X-Linked-Size"), 10, 64); err == nil {
		d.Size = size
	}
	if reply.StatusCode != http.StatusOK {
		return
	}
	d.ETag, d.ContentType = cmp.Or(d.ETag, web.BareETag(reply.Header.Get("ETag"))), reply.Header.Get("Content-Type")
	if d.Size < 0 && !web.IsEncoded(reply) {
		d.Size = reply.ContentLength
	}
}

// blobAt returns the file's blob. A large file's ETag is its SHA-256, and a small one's its git hash.
// A file with any other ETag is known by its URL, which names the commit.
func (d description) blobAt(pinned *url.URL) content.Blob {
	for _, algorithm := range []content.Algorithm{content.SHA256, content.GitSHA1} {
		if sum, err := content.ParseChecksum(string(algorithm) + ":" + d.ETag); err == nil {
			return content.BlobByChecksum(web.ServerOf(pinned), sum, d.Size)
		}
	}
	return content.BlobByVersion(web.ServerOf(pinned)+pinned.EscapedPath(), d.ETag, d.Size)
}

// measure returns the size of a file for which HEAD gave none.
func (h Hub) measure(ctx context.Context, get request) (int64, error) {
	reply, err := h.follow(ctx, get, toTheEnd)
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	if web.IsEncoded(reply) {
		return 0, h.fault("sent the file compressed, though it was asked not to")
	}
	if reply.ContentLength >= 0 {
		return reply.ContentLength, nil
	}
	size, err := io.Copy(io.Discard, io.LimitReader(reply.Body, maxMeasured+1))
	if err != nil || size > maxMeasured {
		return 0, h.fault("does not say how large the file is")
	}
	return size, nil
}

// ErrorHeaders are those by which a hub explains a refusal. With a missing file comes the commit that lacks it.
var ErrorHeaders = []string{"X-Error-Code", "X-Error-Message", "X-Repo-Commit"}

// withoutPrivateHeaders returns a refusal that may go to other members. It has no cookie, for one.
func withoutPrivateHeaders(r *web.Refusal) *web.Refusal {
	return &web.Refusal{Host: r.Host, Status: r.Status, Header: web.Only(r.Header, ErrorHeaders...)}
}
