package agent

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

const magnetOfOne = "magnet:?xt=urn:btih:0100000000000000000000000000000000000000"

func serveHTTP(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func redirects(status int, to string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", to)
		w.WriteHeader(status)
	}
}

func TestAURLMayRedirectToAMagnetLink(t *testing.T) {
	for status, link := range map[int]string{
		http.StatusMovedPermanently:  magnetOfOne,
		http.StatusFound:             magnetOfOne + "&dn=a+b&tr=udp%3A%2F%2Ft%3A1&x.pe=10.0.0.1:1&so=0,2",
		http.StatusSeeOther:          "MAGNET" + strings.TrimPrefix(magnetOfOne, "magnet"),
		http.StatusTemporaryRedirect: magnetOfOne + "&dn=No. #1 is 100% läs&tr=udp://t:1",
	} {
		want, err := metainfo.ParseMagnet(link)
		if err != nil {
			t.Fatal(err)
		}
		first := serveHTTP(t, redirects(http.StatusFound, serveHTTP(t, redirects(status, link))))
		if got, err := ReadLink(t.Context(), first); err != nil || !reflect.DeepEqual(got, Source{Magnet: want}) {
			t.Errorf("%s: got %+v, %v", link, got, err)
		}
	}
}

func TestAURLKeepsItsPasswordOnItsOwnServer(t *testing.T) {
	other := serveHTTP(t, func(w http.ResponseWriter, r *http.Request) {
		if leaked := r.Header.Get("Authorization") + r.Referer(); leaked != "" {
			t.Errorf("another server got %q", leaked)
		}
		redirects(http.StatusFound, magnetOfOne)(w, r)
	})
	own := serveHTTP(t, func(w http.ResponseWriter, r *http.Request) {
		switch _, password, _ := r.BasicAuth(); {
		case password != "word":
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/old":
			redirects(http.StatusFound, "http://"+r.Host+"/new")(w, r)
		default:
			redirects(http.StatusFound, other)(w, r)
		}
	})
	if _, err := ReadLink(t.Context(), strings.Replace(own, "//", "//user:word@", 1)+"/old"); err != nil {
		t.Error(err)
	}
}

func TestNoErrorRepeatsASecretOfAURL(t *testing.T) {
	gone := httptest.NewServer(nil)
	defer gone.Close()
	cases := map[string]string{
		gone.URL:                    "refused",
		serveHTTP(t, http.NotFound): "404 Not Found",
		serveHTTP(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") }): "HTML page",
		serveHTTP(t, redirects(http.StatusFound, "/%zz-secret")):                               "not a URL",
		serveHTTP(t, redirects(http.StatusFound, "/secret")):                                   "more than 10 times",
		serveHTTP(t, redirects(http.StatusFound, "ftp://secret:secret@localhost/secret")):      "unsupported protocol",
		serveHTTP(t, redirects(http.StatusFound, "magnet:?tr=http://t/secret")):                "names no torrent",
		"http://localhost:secret": "not a valid URL",
		"ftp://localhost":         "ftp://localhost/...",
	}
	gone.Close()
	for server, want := range cases {
		link := strings.Replace(server, "//", "//secret:secret@", 1) + "/secret/secret.torrent?passkey=secret"
		_, linkErr := ReadLink(t.Context(), link)
		_, sourceErr := ReadSource(t.Context(), link)
		for _, err := range []error{linkErr, sourceErr} {
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s: got %v, want %q", server, err, want)
			}
		}
	}
}

func TestAURLCannotLeadToALinkLocalAddress(t *testing.T) {
	const linkLocal = "http://169.254.10.10:1/a.torrent"
	dialer := transport.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		if !strings.HasPrefix(address, "127.") {
			return errors.New("it would have been called")
		}
		return nil
	}}
	for _, link := range []string{linkLocal, serveHTTP(t, redirects(http.StatusFound, linkLocal))} {
		if _, err := readLink(t.Context(), link, dialer); !strings.Contains(fmt.Sprint(err), "link-local address 169.254.10.10") {
			t.Errorf("%s: got %v", link, err)
		}
	}
}
