package source

import (
	"context"
	"errors"
	"strings"

	"hither/internal/origin/s3"
	"hither/internal/store/pulled"
)

// A bucketPrefix is an object in a bucket, or a folder of objects.
type bucketPrefix struct{ bucket, prefix string }

// parsePrefix takes the prefix as it is written, as AWS's own tools do. So %, ? and # are parts of a key.
func parsePrefix(name string) (Source, error) {
	bucket, prefix, _ := strings.Cut(name, "/")
	if bucket == "" || strings.ContainsAny(bucket, ":@") {
		return nil, errors.New("SOURCE names no bucket; write s3://BUCKET/PREFIX, with the server in AWS_ENDPOINT_URL and the keys in AWS's variables or files")
	}
	return bucketPrefix{bucket, prefix}, nil
}

func (p bucketPrefix) String() string { return "s3://" + p.bucket + "/" + p.prefix }

func (p bucketPrefix) List(ctx context.Context, cfg Config) (Listing, error) {
	store, err := s3.LoadConfig(s3.Options{Dialer: cfg.Dialer, Anonymous: cfg.Anonymous, Metadata: cfg.CloudCredentials})
	if err != nil {
		return Listing{}, err
	}
	bucket, err := s3.NewBucket(p.bucket, store, cfg.Client)
	if err != nil {
		return Listing{}, err
	}
	objects, err := bucket.List(ctx, p.prefix)
	if err != nil {
		return Listing{}, withLoginAdvice(err, "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, or give --cloud-credentials to use this machine's role")
	}
	if len(objects) == 0 {
		return Listing{}, errors.New("the bucket has no such object, and no object in such a folder")
	}
	var listing Listing
	for _, object := range objects {
		listing.Files = append(listing.Files, p.fileOf(bucket, object))
	}
	return listing, nil
}

func (p bucketPrefix) fileOf(bucket *s3.Bucket, object s3.Object) File {
	if object.Size == 0 {
		return fileOf(object.Path, nil)
	}
	file := File{File: pulled.File{Path: object.Path, Size: object.Size}}
	if object.ETag != "" && object.Size > 0 {
		file.Version = "s3://" + p.bucket + "/" + object.Key + " " + object.ETag
	}
	file.Locate = func(ctx context.Context) (Locator, error) {
		u, err := bucket.URL(ctx, object.Key)
		if err != nil {
			return Locator{}, err
		}
		return Locator{Web: &WebLocator{URL: u.String(), ETag: object.ETag}}, nil
	}
	return file
}
