package isp

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"hither/internal/core/place"
	"hither/internal/wire/alto"
)

// unfitForPID matches the characters of a site that cannot go into a PID. It includes the colon and the at sign,
// which are legal but which sitePID uses as separators.
var unfitForPID = regexp.MustCompile(`[^a-z0-9/_-]`)

func (t target) pid() alto.PID {
	switch {
	case t.site.Known():
		return sitePID(t.site)
	case t.local:
		return "local"
	case t.rating == 0:
		return "default"
	}
	return alto.PID(fmt.Sprintf("rating-%d", t.rating))
}

// sitePID returns a name such as local:as64500:north:turin. A name that had to be shortened, or in which
// characters were replaced, ends in a hash that keeps it distinct.
func sitePID(site place.Place) alto.PID {
	fit := unfitForPID.ReplaceAllString(site.String(), "_")
	name := "local:" + strings.ReplaceAll(fit, "/", ":")
	if fit != site.String() || len(name) > alto.MaxPID {
		sum := sha256.Sum256([]byte(site.String()))
		suffix := fmt.Sprintf("@%x", sum[:6])
		name = name[:min(len(name), alto.MaxPID-len(suffix))] + suffix
	}
	return alto.PID(name)
}
