package http

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// A signingScheme is one way to put permission to read into a URL's query. Its names are in lower case.
type signingScheme struct {
	marks  []string // A URL that is signed this way has all of these parameters.
	others []string // It may have these too.
}

var signingSchemes = []signingScheme{
	{ // S3, with version 4 of its signatures.
		[]string{"x-amz-signature", "x-amz-credential"},
		[]string{
			"x-amz-algorithm", "x-amz-date", "x-amz-expires", "x-amz-signedheaders", "x-amz-security-token", "x-amz-content-sha256", "x-amz-region-set",
			"x-id", "x-amz-checksum-mode", // Only some of AWS's libraries add these, and they choose no bytes.
		},
	},
	{[]string{"signature", "awsaccesskeyid"}, []string{"expires", "x-amz-security-token"}},                                                     // S3, with version 2.
	{[]string{"x-goog-signature", "x-goog-credential"}, []string{"x-goog-algorithm", "x-goog-date", "x-goog-expires", "x-goog-signedheaders"}}, // GCS, with version 4.
	{[]string{"signature", "googleaccessid"}, []string{"expires"}},                                                                             // GCS, with version 2.
	{[]string{"signature", "key-pair-id"}, []string{"expires", "policy", "hash-algorithm"}},                                                    // CloudFront.
	{ // Azure's shared access signatures.
		[]string{"sig", "sv"},
		[]string{
			"sp", "st", "se", "sr", "ss", "srt", "si", "sip", "spr", "sdd", "ses", "srh", "srq",
			"skoid", "sktid", "skt", "ske", "sks", "skv", "skdutid", "sduoid", "saoid", "suoid", "scid",
		},
	},
}

// signatureLike matches a query with a parameter that CDNs use for signatures of their own design.
var signatureLike = regexp.MustCompile(`(?i)(^|&)([^=&]*(signature|token|expires|hmac)[^=&]*|sig|exp|jwt|verify|auth_key)=`)

// versionParameters choose a version of an object at S3, Azure and GCS.
var versionParameters = []string{"versionid", "snapshot", "generation"}

func parameterName(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	return strings.ToLower(name)
}

// unsigned returns a URL without its password and its signature, which differ between the callers of
// one file. The rest of its query stays as it is written.
func unsigned(u *url.URL) string {
	parameters := strings.Split(u.RawQuery, "&")
	lacks := func(name string) bool {
		return !slices.ContainsFunc(parameters, func(p string) bool { return parameterName(p) == name })
	}
	for _, scheme := range signingSchemes {
		if !slices.ContainsFunc(scheme.marks, lacks) {
			names := slices.Concat(scheme.marks, scheme.others)
			parameters = slices.DeleteFunc(parameters, func(p string) bool { return slices.Contains(names, parameterName(p)) })
		}
	}
	return withQuery(u, parameters)
}

func withQuery(u *url.URL, parameters []string) string {
	return ServerOf(u) + u.EscapedPath() + "?" + strings.Join(parameters, "&")
}

// placeOf returns where the last of a chain of requests went, in a form that stays the same while the
// file does. A redirect to a signed URL has a new query each time, so there the path names the file.
func placeOf(last *http.Request) string {
	if last.Response == nil || !signatureLike.MatchString(last.URL.RawQuery) {
		return unsigned(last.URL)
	}
	return withQuery(last.URL, slices.DeleteFunc(strings.Split(last.URL.RawQuery, "&"), func(p string) bool {
		return !slices.Contains(versionParameters, parameterName(p))
	}))
}
