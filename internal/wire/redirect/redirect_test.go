package redirect

import (
	"net/http"
	"testing"
)

// A chain is a transport that redirects to each of its locations in turn, and keeps the last request.
type chain struct {
	locations []string
	last      *http.Request
}

func (c *chain) RoundTrip(req *http.Request) (*http.Response, error) {
	c.last = req
	reply := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: http.NoBody}
	if len(c.locations) > 0 {
		reply.StatusCode = http.StatusFound
		reply.Header.Set("Location", c.locations[0])
		c.locations = c.locations[1:]
	}
	return reply, nil
}

func TestAPasswordGoesOnlyToItsOwnServer(t *testing.T) {
	for _, c := range []struct {
		urls []string
		want string
	}{
		{[]string{"http://u:p@h/a", "/b"}, "p"},
		{[]string{"http://u:p@h/a", "http://H:80/b", "c"}, "p"},
		{[]string{"http://u:p@h/a", "//h/b"}, "p"},
		{[]string{"http://u:p@h/a", "https://h/b"}, "p"},
		{[]string{"https://u:p@h/a", "https://cdn/b", "https://h/c"}, "p"},
		{[]string{"http://u:p@h/a", "http://v:q@h/b"}, "q"},
		{[]string{"https://u:p@h/a", "http://h/b"}, ""},
		{[]string{"https://u:p@h/a", "http://h:443/b", "/c"}, ""},
		{[]string{"http://u:p@h/a", "http://h:81/b"}, ""},
		{[]string{"http://u:p@h/a", "http://sub.h/b"}, ""},
		{[]string{"http://u:p@h/a", "http://h/b", "https://other/c", "/d"}, ""},
	} {
		server := &chain{locations: c.urls[1:]}
		reply, err := (&http.Client{Transport: server, CheckRedirect: Policy(3)}).Get(c.urls[0])
		if err != nil {
			t.Fatal(err)
		}
		reply.Body.Close()
		if _, got, _ := server.last.BasicAuth(); got != c.want || server.last.Referer() != "" {
			t.Errorf("%q: the password is %q, and the Referer %q", c.urls, got, server.last.Referer())
		}
	}
}
