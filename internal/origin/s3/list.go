package s3

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"hither/internal/origin"
	web "hither/internal/origin/http"
)

const (
	// MaxObjects bounds the memory that a listing takes.
	MaxObjects = 1_000_000
	// maxPages ends a listing whose pages are empty. A full page has 1,000 objects.
	maxPages = 100_000
	// maxPageSize allows for 1,000 keys of the greatest length, each byte of which is escaped.
	maxPageSize = 8 << 20
	// hadoopMarker ends the key of the empty object by which Hadoop marks a folder.
	hadoopMarker = "_$folder$"
)

// An Object is one version of what a bucket has under a key.
type Object struct {
	Key string
	// Path is the key below the folder that was listed, or the last part of the key that was named.
	Path string
	Size int64
	// ETag has no quotes. It changes whenever the bytes do, but is no checksum.
	ETag string
}

// List returns the object whose key is prefix or, if there is none, the objects in the folder of
// that name. A prefix that is empty or ends in a slash is always a folder. Markers of folders are left out.
func (b *Bucket) List(ctx context.Context, prefix string) ([]Object, error) {
	if prefix == "" || strings.HasSuffix(prefix, "/") {
		return b.listFolder(ctx, prefix)
	}
	// The object is asked for first, since to read it takes no permission to list.
	object, err := b.stat(ctx, prefix)
	refused := refusalIn(err)
	switch {
	case err == nil && object.Size != 0:
		return []Object{object}, nil
	case err != nil && (refused == nil || refused.Status >= http.StatusInternalServerError):
		return nil, err
	}
	objects, listErr := b.listFolder(ctx, prefix+"/")
	denied := refusalIn(listErr) != nil && refusalIn(listErr).Status == http.StatusForbidden
	switch {
	case len(objects) > 0:
		return objects, nil
	case err == nil && (listErr == nil || denied): // The empty object marks no folder.
		return []Object{object}, nil
	case listErr == nil && refused.Status != http.StatusNotFound:
		return nil, err
	}
	return nil, listErr
}

func refusalIn(err error) *Error {
	refused, _ := errors.AsType[*Error](err)
	return refused
}

// stat asks for an object's first byte. The size is negative if the store does not give it.
func (b *Bucket) stat(ctx context.Context, key string) (Object, error) {
	object := Object{Key: key, Path: path.Base(key)}
	reply, err := b.get(ctx, key, nil, http.Header{"Range": {"bytes=0-0"}}) //nolint:bodyclose // Discard closes it.
	if refused := refusalIn(err); refused != nil && refused.Status == http.StatusRequestedRangeNotSatisfiable {
		return object, nil
	} else if err != nil {
		return object, err
	}
	defer web.Discard(reply)
	object.Size, object.ETag = web.SizeIn(reply), web.BareETag(reply.Header.Get("ETag"))
	return object, nil
}

// A page is an answer to ListObjectsV2.
type page struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	EncodingType          string
	IsTruncated           bool
	NextContinuationToken string
	Contents              []Object
}

func (b *Bucket) listFolder(ctx context.Context, prefix string) ([]Object, error) {
	// XML cannot carry every character that a key may have, so the keys are asked for escaped.
	query := url.Values{"list-type": {"2"}, "prefix": {prefix}, "encoding-type": {"url"}}
	var objects []Object
	for range maxPages {
		p, err := b.readPage(ctx, query)
		if err != nil {
			return nil, err
		}
		objects = append(objects, p.Contents...)
		switch {
		case len(objects) > MaxObjects:
			return nil, fmt.Errorf("it has more than %d objects; pull its folders one by one", MaxObjects)
		case !p.IsTruncated:
			return filesBelow(prefix, objects), nil
		case p.NextContinuationToken == "" || p.NextContinuationToken == query.Get("continuation-token"):
			return nil, errors.New("the store cut its listing short, and gave no way to the next page")
		}
		query.Set("continuation-token", p.NextContinuationToken)
	}
	return nil, fmt.Errorf("the store's listing has not ended after %d pages", maxPages)
}

func (b *Bucket) readPage(ctx context.Context, query url.Values) (p page, err error) {
	reply, err := b.get(ctx, "", query, nil)
	if err != nil {
		return p, err
	}
	defer reply.Body.Close()
	data, err := io.ReadAll(io.LimitReader(reply.Body, maxPageSize))
	if err != nil {
		return p, origin.Explain(err)
	}
	malformed := fmt.Errorf("%s sent something other than a listing of S3; check AWS_ENDPOINT_URL", reply.Request.URL.Host)
	if xml.Unmarshal(data, &p) != nil {
		return p, malformed
	}
	for i := range p.Contents {
		object := &p.Contents[i]
		if p.EncodingType == "url" {
			object.Key, err = url.QueryUnescape(object.Key)
		}
		if err != nil || object.Size < 0 {
			return p, malformed
		}
		object.ETag = web.BareETag(object.ETag)
	}
	return p, nil
}

// filesBelow gives the objects in a folder their paths, and leaves out those that only mark a folder.
func filesBelow(prefix string, objects []Object) (files []Object) {
	byKey := func(o Object, key string) int { return strings.Compare(o.Key, key) }
	slices.SortFunc(objects, func(a, b Object) int { return byKey(a, b.Key) })
	objects = slices.CompactFunc(objects, func(a, b Object) bool { return a.Key == b.Key })
	hasChildren := func(key string) bool {
		next, _ := slices.BinarySearchFunc(objects, key+"/", byKey)
		return next < len(objects) && strings.HasPrefix(objects[next].Key, key+"/")
	}
	for _, object := range objects {
		isMarker := strings.HasSuffix(object.Key, "/") || object.Size == 0 && (strings.HasSuffix(object.Key, hadoopMarker) || hasChildren(object.Key))
		if below, ok := strings.CutPrefix(object.Key, prefix); ok && !isMarker {
			object.Path = below
			files = append(files, object)
		}
	}
	return files
}
