package mirror

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestConditionsAndRangesChooseTheAnswer(t *testing.T) {
	const modified, earlier = "Wed, 01 Jan 2020 00:00:00 GMT", "Tue, 31 Dec 2019 00:00:00 GMT"
	object := http.Header{"Etag": {`"a,b"`}, "Last-Modified": {modified}}
	whole := plan{200, 0, 10}
	for headers, want := range map[string]plan{
		"Range: bytes=2-4":                    {206, 2, 5},
		"Range: bytes=2-":                     {206, 2, 10},
		"Range: bytes=2-99999999999999999999": {206, 2, 10},
		"Range: bytes=-3":                     {206, 7, 10},
		"Range: bytes=-30":                    {206, 0, 10},
		"Range: bytes=-0":                     {416, 0, 0},
		"Range: bytes=10-":                    {416, 0, 0},
		"Range: bytes=4-2":                    whole,
		"Range: bytes=-":                      whole,
		"Range: bytes=0-1,4-5":                whole,
		"Range: lines=0-1":                    whole,

		`Range: bytes=2-|If-Range: "a,b"`:       {206, 2, 10},
		`Range: bytes=2-|If-Range: ` + modified: {206, 2, 10},
		`Range: bytes=2-|If-Range: W/"a,b"`:     whole,
		`Range: bytes=20-|If-Range: ` + earlier: whole,

		`If-None-Match: "x", W/"a,b"`:                       {304, 0, 0},
		`If-None-Match: "x"|If-Modified-Since: ` + modified: whole,
		`If-Modified-Since: ` + modified:                    {304, 0, 0},
		`If-Modified-Since: ` + earlier:                     whole,
		`If-Match: *|If-Unmodified-Since: ` + earlier:       whole,
		`If-Match: W/"a,b"`:                                 {412, 0, 0},
		`If-Unmodified-Since: ` + earlier:                   {412, 0, 0},
		`If-Unmodified-Since: soon`:                         whole,
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		for line := range strings.SplitSeq(headers, "|") {
			name, value, _ := strings.Cut(line, ": ")
			r.Header.Set(name, value)
		}
		if got := planAnswer(r, object, 10); got != want {
			t.Errorf("%s gives %v, want %v", headers, got, want)
		}
	}
}
