package http

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
)

// A Version is the validator by which a server tells one content of a file from the next: a strong
// ETag, or else the time of the last change. The zero value is that of a file that is named by its
// digest, and so has only one content.
type Version struct {
	ETag         string // It is as the server sends it, with its quotes.
	LastModified string
}

// VersionIn returns the version that a reply's header gives. It is zero if there is none.
func VersionIn(h http.Header) Version {
	if etag := h.Get("ETag"); etag != "" && !strings.HasPrefix(etag, "W/") {
		return Version{ETag: etag}
	}
	if _, err := http.ParseTime(h.Get("Last-Modified")); err == nil {
		return Version{LastModified: h.Get("Last-Modified")}
	}
	return Version{}
}

// String returns the validator.
func (v Version) String() string { return cmp.Or(v.ETag, v.LastModified) }

// hexDigest matches 128 bits in hex, such as the MD5 that S3 and GCS put in an ETag.
var hexDigest = regexp.MustCompile(`[[:xdigit:]]{32}`)

// isDigest reports whether the version tells this content from that of every other file too.
func (v Version) isDigest() bool { return hexDigest.MatchString(v.ETag) }

// require makes a request fail with 412 if the file has another version.
func (v Version) require(h http.Header) {
	switch {
	case strings.HasPrefix(v.ETag, `"`): // A server that leaves out the quotes may not recognise its own tag.
		h.Set("If-Match", v.ETag)
	case v.LastModified != "":
		h.Set("If-Unmodified-Since", v.LastModified)
	}
}

// matches reports whether a reply is of this version. Many servers ignore what require asks of them.
func (v Version) matches(h http.Header) bool {
	return (v.ETag == "" || h.Get("ETag") == v.ETag) && (v.LastModified == "" || h.Get("Last-Modified") == v.LastModified)
}
