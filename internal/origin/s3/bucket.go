// Package s3 lists the objects of a bucket in S3, or in a store that speaks its protocol, and
// presigns the URLs from which they are read.
//
// An object is read as any plain URL is, through package origin/http. So it is the same blob as
// when a client gives the mirror a presigned URL, and the secret key never leaves this process.
package s3

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"

	"hither/internal/base/text"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

// urlLifetime is how long a presigned URL is good for. A reader that needs longer asks for another.
const urlLifetime = 12 * time.Hour

// regionName matches what may become part of a host name.
var regionName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}$`)

// A Bucket is one bucket as one caller sees it. Once List has returned, it is safe for concurrent use.
type Bucket struct {
	name   string
	client *web.Client
	cfg    Config
}

// NewBucket returns the bucket with a name. It makes no request.
func NewBucket(name string, cfg Config, client *web.Client) (*Bucket, error) {
	if s3utils.CheckValidBucketName(name) != nil {
		return nil, fmt.Errorf("%.80q is not the name of a bucket; write s3://BUCKET/PREFIX, and name the server in AWS_ENDPOINT_URL", name)
	}
	if cfg.Endpoint != nil {
		client = client.With(cfg.Endpoint)
	}
	return &Bucket{name: name, client: client, cfg: cfg}, nil
}

// URL returns a URL from which anyone can GET an object for some hours. It is a credential.
func (b *Bucket) URL(ctx context.Context, key string) (*url.URL, error) {
	return b.presign(ctx, key, nil)
}

func (b *Bucket) presign(ctx context.Context, key string, query url.Values) (*url.URL, error) {
	u := url.URL{Scheme: "https", Host: amazonHost("s3", b.cfg.Region)}
	if b.cfg.Endpoint != nil {
		u = *b.cfg.Endpoint
	}
	u.Host = strings.TrimSuffix(u.Host, map[string]string{"http": ":80", "https": ":443"}[u.Scheme]) // The signer leaves these out too.
	u.Path = strings.TrimSuffix(u.Path, "/")
	if b.cfg.Addressing == Virtual || b.cfg.Addressing != Path && s3utils.IsVirtualHostSupported(u, b.name) && s3utils.CheckValidBucketNameStrict(b.name) == nil {
		u.Host = b.name + "." + u.Host
	} else {
		u.Path += "/" + b.name
	}
	u.Path += "/" + key
	u.RawPath, u.RawQuery = s3utils.EncodePath(u.Path), s3utils.QueryEncode(query)
	keys, err := b.cfg.Keys(ctx)
	if err != nil {
		return nil, err
	}
	request := http.Request{Method: http.MethodGet, URL: &u, Header: http.Header{}}
	return signer.PreSignV4(request, keys.ID, keys.Secret, keys.SessionToken, b.cfg.Region, int64(urlLifetime.Seconds())).URL, nil
}

func amazonHost(service, region string) string {
	if strings.HasPrefix(region, "cn-") {
		return service + "." + region + ".amazonaws.com.cn"
	}
	return service + "." + region + ".amazonaws.com"
}

// get makes a request, and makes it again if the store says that the bucket is in another region.
// Any status from 300 on is an [*Error].
func (b *Bucket) get(ctx context.Context, key string, query url.Values, header http.Header) (*http.Response, error) {
	for moved := false; ; moved = true {
		reply, err := origin.Retry(ctx, func() (*http.Response, error) { return b.getOnce(ctx, key, query, header) })
		refused := refusalIn(err)
		if refused == nil || moved || refused.region == b.cfg.Region || !regionName.MatchString(refused.region) {
			return reply, err
		}
		b.cfg.Region = refused.region
	}
}

func (b *Bucket) getOnce(ctx context.Context, key string, query url.Values, header http.Header) (*http.Response, error) {
	u, err := b.presign(ctx, key, query)
	if err != nil {
		return nil, err
	}
	reply, err := b.client.Do((&http.Request{Method: http.MethodGet, URL: u, Header: header}).WithContext(ctx))
	if err != nil || reply.StatusCode < http.StatusMultipleChoices {
		return reply, err
	}
	return nil, newError(web.ReadRefusal(reply))
}

// An Error is a store's refusal, with the code that it gives for the cause.
type Error struct {
	*web.Refusal
	Code   string // It is like NoSuchBucket, or is empty.
	region string // It is where the store says that the bucket is, if it says so.
}

// newError leaves out the store's own message, which may quote the request with its credentials.
func newError(refusal *web.Refusal) *Error {
	var body struct{ Code, Region string }
	_ = xml.Unmarshal(refusal.Body, &body) // A proxy's page has no code.
	e := &Error{Refusal: refusal, Code: text.Printable(fmt.Sprintf("%.60s", body.Code)), region: body.Region}
	if region := refusal.Header.Get("X-Amz-Bucket-Region"); region != "" {
		e.region = region
	}
	return e
}

func (e *Error) Error() string {
	if e.Code == "" {
		return e.Refusal.Error()
	}
	return fmt.Sprintf("%v (%s)", e.Refusal, e.Code)
}

func (e *Error) Unwrap() error { return e.Refusal }
