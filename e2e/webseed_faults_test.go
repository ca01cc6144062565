//go:build unix

package e2e

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// webSeeded serves content from nginx, and returns a torrent that has no other source.
func (s scene) webSeeded(content lab.Content, directives string) (webServer, lab.Torrent) {
	s.Helper()
	host := s.local()
	return s.nginx(host, content.Dir, directives), s.create(content, "--web-seed", host.URL())
}

// getWith is get with more variables in the environment.
func (s scene) getWith(host lab.Host, torrent lab.Torrent, variables ...string) peer {
	s.Helper()
	dir := s.TempDir()
	cmd := theLab.Node(host.Addr, lab.Job{Home: s.TempDir()}, "get", torrent.Path, "--dir", dir)
	cmd.Env = append(cmd.Env, variables...)
	process, err := host.Start(cmd)
	s.check(err)
	return s.adopt(process, dir)
}

func withStatus(requests []lab.Request, status int) []lab.Request {
	return slices.DeleteFunc(slices.Clone(requests), func(h lab.Request) bool { return h.Status != status })
}

func TestWebSeedIsAskedForLongRunsOnKeptConnections(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, from := s.content(oneFile(32*mib)), s.localAt("127.0.7.7")
	server, torrent := s.webSeeded(content, "")
	get := s.get(from, torrent.Path, s.TempDir())
	if byTier := get.completes(content).BytesByTier; byTier["world"] != content.Size {
		s.Errorf("bytes by tier are %v, want all from afar", byTier)
	}
	get.exits(0)
	requests, connections := server.requests(), map[int]bool{}
	for _, request := range requests {
		connections[request.Connection] = true
	}
	s.Logf("%d requests on %d connections", len(requests), len(connections))
	if sent := server.sent("127.0.7.7/32"); len(requests) > int(content.Size/(128*kib)) || len(connections) > 8 || sent > content.Size || sent < content.Size/2 {
		s.Errorf("%d requests on %d connections brought %d of %d bytes to the listening address", len(requests), len(connections), sent, content.Size)
	}
}

func TestWebSeedLayouts(t *testing.T) {
	t.Parallel()
	awkward := lab.Files{"a b/100% #1?.bin": 70_001, "a b/c+d&e=f;/läs 日本.txt": 300 * kib, "a b/empty": 0, "a b/z": 1}
	for name, c := range map[string]struct {
		files            lab.Files
		path, directives string
	}{
		"file by its own URL":    {files: oneFile(mib + 1), path: "data.bin?token=1"},
		"folder":                 {files: album},
		"awkward names":          {files: awkward},
		"folder without a slash": {files: album, path: "pub", directives: "rewrite ^/pub(/.*) $1 break;"},
		"redirect":               {files: album, path: "old/", directives: "rewrite ^/old(/.*) $1 redirect;"},
		"no ranges":              {files: album, directives: "max_ranges 0;"},
		"no kept connections":    {files: album, directives: "keepalive_timeout 0;"},
		"gzip":                   {files: album, directives: "gzip on; gzip_types *;"},
		"one connection":         {files: album, directives: "limit_conn connections 1; limit_rate 2m;"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, lab.NginxLight)
			content, host := s.content(c.files), s.local()
			server := s.nginx(host, content.Dir, c.directives)
			torrent := s.create(content, "--web-seed", host.URL()+c.path)
			s.get(s.local(), torrent.Path, s.TempDir()).completes(content)
			if redirects := len(withStatus(server.requests(), 302)); redirects > 4*len(c.files) {
				s.Errorf("%d redirects were followed for %d files", redirects, len(c.files))
			}
		})
	}
}

func TestWebSeedWithoutRangesIsReadOnce(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content := s.content(oneFile(32 * mib))
	server, torrent := s.webSeeded(content, "max_ranges 0;")
	s.get(s.local(), torrent.Path, s.TempDir()).completes(content)
	if requests := server.requests(); len(requests) > 2 {
		s.Errorf("nginx got %+v, want a request that shows what it is and one that reads it", requests)
	}
}

func TestWebSeedOfAMagnetLink(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, host, other := s.content(album), s.local(), s.local()
	s.nginx(host, content.Dir, "")
	torrent := s.create(content)
	get := s.get(s.local(), torrent.Magnet()+"&ws="+url.QueryEscape(host.URL()), s.TempDir(), peerFlags(other)...)
	get.awaitStderr("a web seed cannot give the torrent's metadata")
	// This peer has the metadata, and no content.
	s.get(other, torrent.Path, s.TempDir())
	get.completes(content)
}

func TestBusyWebSeedIsLeftAloneForAsLongAsItAsks(t *testing.T) {
	t.Parallel()
	for _, status := range []int{429, 503} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			s := newScene(t, lab.NginxLight)
			content, busy := s.content(oneFile(mib)), s.file("busy", "")
			server, torrent := s.webSeeded(content, fmt.Sprintf("add_header Retry-After 3 always; if (-f %s) { return %d; }", busy, status))
			get := s.get(s.local(), torrent.Path, s.TempDir())
			get.awaitStderr(fmt.Sprint("will be tried again: HTTP ", status))
			s.check(os.Remove(busy))
			get.completes(content)
			requests := server.requests()
			for i, request := range requests[1:] {
				if gap := request.At - requests[i].At; requests[i].Status == status && gap < 2.9 {
					s.Errorf("it was asked again after %.1f s", gap)
				}
			}
		})
	}
}

func TestWebSeedThatLimitsRequests(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content := s.content(oneFile(4 * mib))
	server, torrent := s.webSeeded(content, "limit_req zone=requests; limit_req_status 429;")
	s.get(s.local(), torrent.Path, s.TempDir()).completes(content)
	if refused := len(withStatus(server.requests(), 429)); refused > 16 {
		s.Errorf("%d requests were refused", refused)
	}
}

func TestWebSeedsThatEachLackAFile(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, first, second := s.content(album), s.local(), s.local()
	lacking := s.nginx(first, content.Dir, "location ~ two.wav { return 404; }")
	torrent := s.create(content, "--web-seed", first.URL(), "--web-seed", second.URL())
	get := s.get(s.local(), torrent.Path, s.TempDir())
	get.awaitStderr(`will be tried again: HTTP 404 Not Found for "album/disc 1/two.wav"`)
	s.nginx(second, content.Dir, "location ~ cover.jpg { return 404; }")
	get.completes(content)
	if asked := len(withStatus(lacking.requests(), 404)); asked > 16 {
		s.Errorf("the missing file was asked for %d times", asked)
	}
}

func TestChangedFileOnAWebSeedIsExplained(t *testing.T) {
	t.Parallel()
	const size = 2 * mib
	for name, c := range map[string]struct {
		size int
		says string
	}{
		"other bytes": {size, "fails the torrent's hashes"},
		"longer":      {size + 1, "has 2097153 bytes on the server and 2097152 in the torrent"},
		"shorter":     {1, "so it has changed"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, lab.NginxLight)
			content, host, seed, fetcher := s.content(oneFile(size)), s.local(), s.local(), s.local()
			s.nginx(host, filepath.Dir(s.file("data.bin", strings.Repeat("x", c.size))), "")
			torrent := s.create(content, "--web-seed", host.URL())
			get := s.get(fetcher, torrent.Path, s.TempDir())
			get.awaitStderr("web seed http://" + host.Addr.String() + `: "data.bin"`)
			get.awaitStderr("stalled: web seed http://" + host.Addr.String() + " will be tried again")
			get.awaitStderr(c.says)
			s.seed(seed, torrent, content, peerFlags(fetcher)...)
			get.completes(content)
		})
	}
}

func TestWebSeedGivesItsGoodFilesAndLaterARepairedOne(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, stale := s.content(album), s.file("stale", "<html>Back soon</html>")
	server, torrent := s.webSeeded(content, fmt.Sprintf("location ~ two.wav { if (-f %s) { return 200 stale; } }", stale))
	get := s.get(s.local(), torrent.Path, s.TempDir())
	get.awaitStderr(`will be tried again: "album/disc 1/two.wav" has 5 bytes on the server`)
	if len(withStatus(server.requests(), 206)) == 0 {
		s.Error("no other file was fetched meanwhile")
	}
	s.check(os.Remove(stale))
	get.completes(content)
}

func TestWebSeedWithANewETagEachTime(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content := s.content(oneFile(4 * mib))
	_, torrent := s.webSeeded(content, `etag off; add_header ETag '"$request_id"';`)
	s.get(s.local(), torrent.Path, s.TempDir()).completes(content)
}

func TestWebSeedKeepsItsPasswordAcrossARedirect(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, host := s.content(album), s.local()
	s.nginx(host, content.Dir, fmt.Sprintf("auth_basic lab; auth_basic_user_file %s; rewrite ^/old/(.*) %s$1 redirect;",
		s.file("users", "user:{PLAIN}word\n"), host.URL()))
	torrent := s.create(content, "--web-seed", "http://user:word@"+host.Addr.String()+"/old/")
	s.get(s.local(), torrent.Path, s.TempDir()).completes(content)
}

func TestWebSeedCredentialsAreSentAndNeverShown(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	content, host, busy := s.content(oneFile(mib)), s.local(), s.file("busy", "")
	s.nginx(host, content.Dir, fmt.Sprintf(`auth_basic lab; auth_basic_user_file %s; if (-f %s) { return 302 "http://[secret"; }`,
		s.file("users", "secret-user:{PLAIN}secret-word\n"), busy))
	torrent := s.create(content, "--web-seed", "http://secret-user:secret-word@"+host.Addr.String()+"/?key=secret")
	get := s.get(s.local(), torrent.Path, s.TempDir(), "--verbose")
	get.awaitStderr("redirects to something that is not a URL")
	s.check(os.Remove(busy))
	get.completes(content)
	if strings.Contains(get.Stderr.String()+get.Stdout.String(), "secret") {
		s.Error("a credential was printed")
	}
}

// certificate returns a file with a certificate for 127.0.0.1, and its key.
func (s scene) certificate() string {
	s.Helper()
	// Only its certificate is used.
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	key, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	s.check(err)
	return s.file("both.pem", string(bytes.Join([][]byte{
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	}, nil)))
}

func TestWebSeedOverHTTPS(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	certificate := s.certificate()
	content, secure := s.content(album), s.local()
	s.nginx(s.local(), content.Dir, fmt.Sprintf("listen %s ssl; ssl_certificate %s; ssl_certificate_key %[2]s;", secure.Addr, certificate))
	torrent := s.create(content, "--web-seed", "https://"+secure.Addr.String())
	s.getWith(s.local(), torrent, "SSL_CERT_FILE="+certificate).completes(content)
	s.getWith(s.local(), torrent).awaitStderr("certificate signed by unknown authority")
}

// nginx accepts a request in proxy form for any host, and answers from its own root.
func TestWebSeedThroughAProxy(t *testing.T) {
	s := newScene(t, lab.NginxLight)
	s.needNamespaces()
	content, proxy := s.content(album), s.local()
	s.nginx(proxy, content.Dir, "")
	s.getWith(s.local(), s.create(content, "--web-seed", "http://mirror.invalid/"), "HTTP_PROXY="+proxy.URL()).completes(content)
}

// The link-local address is one that this test gives to its own nginx.
func TestWebSeedCannotLeadToALinkLocalAddress(t *testing.T) {
	t.Parallel()
	const target = "http://169.254.77.7:8000/"
	for _, way := range []string{"directly", "by a redirect", "through a proxy"} {
		t.Run(way, func(t *testing.T) {
			s := newScene(t, lab.NginxLight)
			hosts, content := s.lan(2), s.content(oneFile(mib))
			s.check(hosts[0].Configure("ip address add 169.254.77.7/24 dev eth0"))
			s.check(hosts[1].Configure("ip route add 169.254.77.0/24 dev eth0"))
			server := s.nginx(hosts[0], content.Dir, "listen 169.254.77.7:8000; rewrite ^/old/(.*) "+target+"$1 redirect;")
			named := map[string]string{"by a redirect": hosts[0].URL() + "old/"}[way]
			proxy := map[string]string{"through a proxy": hosts[0].URL()}[way]
			get := s.getWith(hosts[1], s.create(content, "--web-seed", cmp.Or(named, target)), "HTTP_PROXY="+proxy)
			get.awaitStderr("it leads to the link-local address 169.254.77.7")
			if sent := server.sent("0.0.0.0/0"); sent > 0 {
				s.Errorf("nginx sent %d bytes", sent)
			}
		})
	}
}
