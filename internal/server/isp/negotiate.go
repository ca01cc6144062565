package isp

import (
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// negotiate fails unless the method and the media types of r suit the resource.
func (res *resource) negotiate(r *http.Request) error {
	sent, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	switch {
	case res.accepts == "" && r.Method != http.MethodGet && r.Method != http.MethodHead:
		return refuse(http.StatusMethodNotAllowed, "ask for %s with GET", res.path).with("Allow", "GET, HEAD")
	case res.accepts != "" && r.Method != http.MethodPost:
		return refuse(http.StatusMethodNotAllowed, "ask for %s with a POST of %s", res.path, res.accepts).with("Allow", "POST")
	case res.accepts != "" && !strings.EqualFold(strings.TrimSpace(sent), res.accepts):
		return refuse(http.StatusUnsupportedMediaType, "send the header Content-Type: %s", res.accepts).with("Accept", res.accepts)
	case !acceptable(strings.Join(r.Header["Accept"], ","), res.mediaType):
		return refuse(http.StatusNotAcceptable, "the answer is %s, which the Accept header does not allow", res.mediaType)
	}
	return nil
}

// acceptable reports whether an Accept header allows mediaType. The most specific media range that
// matches it decides.
func acceptable(header, mediaType string) bool {
	allowed, best := strings.TrimSpace(header) == "", -1
	for item := range strings.SplitSeq(header, ",") {
		name, params, _ := mime.ParseMediaType(item)
		if rank := slices.Index([]string{"*/*", "application/*", mediaType}, name); rank > best {
			q, err := strconv.ParseFloat(params["q"], 64)
			allowed, best = err != nil || q > 0, rank
		}
	}
	return allowed
}
