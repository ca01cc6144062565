package oci

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

// ErrNoSize is wrapped by the error for a blob that the caller may read, but whose size is not known.
var ErrNoSize = errors.New("does not give the blob's size")

// Blob checks that the caller may read a layer or a config, and returns it. The size is the one in its
// manifest, or 0 if that is not at hand. It counts only if the registry gives none.
func (r *Repository) Blob(ctx context.Context, sum content.Checksum, size int64) (origin.Object, error) {
	path := "blobs/" + sum.String()
	found, err := r.lookUp(ctx, question{path: path, byDigest: true, ask: func(ctx context.Context) (description, error) {
		size, err := r.sizeOf(ctx, path, sum)
		return description{Digest: sum.String(), Size: size}, err
	}})
	switch {
	case err != nil:
		return origin.Object{}, err
	case found.Size >= 0:
		size = found.Size
	case size <= 0:
		return origin.Object{}, fmt.Errorf("%s %w", r.host, ErrNoSize)
	}
	if size > content.MaxBlobSize {
		return origin.Object{}, origin.BadFilef("%s has %d bytes on %s, and a blob may have at most 1 TiB", sum, size, r.host)
	}
	return r.object(r.URL(path), nil, sum, size), nil
}

// sizeOf asks for a blob's size by HEAD, and if that does not do, by a GET of its first byte.
func (r *Repository) sizeOf(ctx context.Context, path string, sum content.Checksum) (int64, error) {
	head, err := r.send(ctx, http.MethodHead, r.URL(path), nil)
	if err == nil {
		head.Body.Close()
		if sum.Verify(sum.NewHash(0)) == nil {
			return 0, nil
		}
		if size := plainLength(head); size > 0 {
			return size, nil
		}
	} else if !getMayWork(err) {
		return 0, err
	}
	first, err := r.send(ctx, http.MethodGet, r.URL(path), http.Header{"Range": {"bytes=0-0"}})
	if err != nil {
		return 0, err
	}
	defer first.Body.Close()
	size := web.SizeIn(first)
	if size <= 0 || web.IsEncoded(first) {
		return unknownSize, nil
	}
	return size, nil
}

// plainLength returns a reply's Content-Length, unless that is the length of a compressed form.
func plainLength(reply *http.Response) int64 {
	if web.IsEncoded(reply) {
		return unknownSize
	}
	return reply.ContentLength
}

// getMayWork reports whether a HEAD may have failed only for being a HEAD. Some registries redirect it to
// a URL that is signed for GET, which answers 403.
func getMayWork(err error) bool {
	refusal, ok := errors.AsType[*web.Refusal](err)
	return ok && (refusal.Status == http.StatusForbidden || refusal.Status == http.StatusMethodNotAllowed || refusal.Status == http.StatusNotImplemented)
}
