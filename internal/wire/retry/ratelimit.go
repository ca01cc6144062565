package retry

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The drafts of the RateLimit header have named the requests that remain, and the seconds until
// there are more, in two ways. Hugging Face sends the later one, as in "api";r=0;t=55.
var (
	someRemain = regexp.MustCompile(`;\s*r=[1-9]`)
	resetIn    = regexp.MustCompile(`(?:;\s*t|\breset)=(\d{1,9})\b`)
)

// Reset returns how long it is until the quotas that a reply's RateLimit header calls spent are
// renewed, or zero.
func Reset(h http.Header) time.Duration {
	var longest int
	for quota := range strings.SplitSeq(strings.Join(h.Values("RateLimit"), ","), ",") {
		match := resetIn.FindStringSubmatch(quota)
		if match != nil && !someRemain.MatchString(quota) {
			seconds, _ := strconv.Atoi(match[1]) // The pattern allows only numbers that fit.
			longest = max(longest, seconds)
		}
	}
	return time.Duration(longest) * time.Second
}
