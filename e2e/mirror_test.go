//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
)

// A urlMirror is a daemon with a mirror, and curl on the same host.
type urlMirror struct {
	peer
	host  lab.Host
	state string
	url   string
}

// startURLMirror starts a daemon. A setting is a flag with its value after an equals sign, or a variable.
func startURLMirror(s scene, host lab.Host, settings ...string) urlMirror {
	s.Helper()
	home := s.TempDir()
	cmd := theLab.Node(host.Addr, lab.Job{Home: home}, "daemon", "--api", "127.0.0.1:0", "--mirror", "127.0.0.1:0", "--dir", home)
	for _, setting := range settings {
		if strings.HasPrefix(setting, "--") {
			cmd.Args = append(cmd.Args, setting)
		} else {
			cmd.Env = append(cmd.Env, setting)
		}
	}
	process, err := host.Start(cmd)
	s.check(err)
	daemon := s.adopt(process, home)
	listening := daemon.event("listening")
	return urlMirror{daemon, host, filepath.Join(home, "state"), listening.Mirror}
}

// A curlRun is one download, whose body goes to a file.
type curlRun struct {
	peer
	file string
}

// start has curl fetch HOST/PATH through the mirror.
func (m urlMirror) start(target string, flags ...string) curlRun {
	m.s.Helper()
	return m.startInto(filepath.Join(m.s.TempDir(), "body"), target, flags...)
}

func (m urlMirror) startInto(file, target string, flags ...string) curlRun {
	m.s.Helper()
	args := []string{"--disable", "--noproxy", "*", "-sS", "--no-buffer", "-w", "%{http_code}\n", "-o", file, m.url + "/url/" + target}
	process, err := m.host.Start(exec.Command("curl", append(args, flags...)...))
	m.s.check(err)
	return curlRun{m.s.adopt(process, ""), file}
}

// ends waits for a whole answer with this status, and returns its body.
func (c curlRun) ends(status int) []byte {
	c.s.Helper()
	c.exits(0)
	body, _ := os.ReadFile(c.file) // curl makes no file for an empty body.
	if got := strings.TrimSpace(c.Stdout.String()); got != fmt.Sprint(status) {
		c.s.Fatalf("the status is %s, want %d; the body starts with %.300q", got, status, body)
	}
	return body
}

func (c curlRun) gets(status int, want []byte) {
	c.s.Helper()
	if got := c.ends(status); !bytes.Equal(got, want) {
		c.s.Fatalf("got %d bytes that start with %.40q, want %d that start with %.40q", len(got), got, len(want), want)
	}
}

func (c curlRun) says(status int, words string) {
	c.s.Helper()
	if body := c.ends(status); !bytes.Contains(body, []byte(words)) {
		c.s.Fatalf("the body is %.300q, want one with %q", body, words)
	}
}

func (c curlRun) awaitBytes() {
	c.s.Helper()
	c.s.waitUntil("curl has some bytes", func() bool {
		info, err := os.Stat(c.file)
		return err == nil && info.Size() > 0
	})
}

// A fileOrigin is an nginx with one file that was written long ago.
type fileOrigin struct {
	webServer
	addr string
	// target is the file as the mirror names it, path is where it is on the disk, and data is its bytes.
	target, path string
	data         []byte
}

func startFileOrigin(s scene, host lab.Host, size int64, directives string) fileOrigin {
	s.Helper()
	content := s.content(oneFile(size))
	s.check(os.Chtimes(content.Path(), time.Time{}, time.Now().Add(-time.Hour)))
	addr := host.Addr.String()
	return fileOrigin{s.nginx(host, content.Dir, directives), addr, addr + "/" + content.Name, content.Path(), s.read(content.Path())}
}

func (o fileOrigin) flag() string { return "--origin=http://" + o.addr }

// copies returns how many times the origin has sent its file, in requests that have ended.
func (o fileOrigin) copies() float64 { return float64(o.sent("0.0.0.0/0")) / float64(len(o.data)) }

func (o fileOrigin) sentAtMost(copies float64) {
	o.s.Helper()
	o.s.Logf("the origin sent %.2f copies", o.copies())
	if o.copies() > copies {
		o.s.Errorf("that is more than %.2f", copies)
	}
}

// mirrored returns an origin on loopback, and a mirror that may call it.
func mirrored(t *testing.T, size int64, directives string, settings ...string) (scene, fileOrigin, urlMirror) {
	t.Helper()
	s := newScene(t, lab.NginxLight, lab.Curl)
	o := startFileOrigin(s, s.local(), size, directives)
	return s, o, startURLMirror(s, s.local(), append(settings, o.flag())...)
}

func TestMirrorServesRangesAndResumesFromOneCopy(t *testing.T) {
	s, o, m := mirrored(t, 3*mib+5, "")
	m.start(o.target, "-r", "1000000-1000099").gets(206, o.data[1_000_000:1_000_100])
	m.start(o.target, "-r", "-7").gets(206, o.data[len(o.data)-7:])
	m.start(o.target, "-r", "9000000-").gets(416, nil)
	m.startInto(s.file("part", string(o.data[:mib+1])), o.target, "-C", "-").gets(206, o.data)
	m.start(o.target).gets(200, o.data)
	m.start(o.target, "-z", o.path).gets(304, nil)
	m.start(o.target, "--head").says(200, fmt.Sprint("Content-Length: ", len(o.data)))
	m.start(o.target).gets(200, o.data)
	m.start(o.addr+"/absent").says(404, "nginx")
	o.sentAtMost(1.1)
}

// The file keeps its size, and is written again as soon as it has been read.
func TestMirrorNeverServesAStaleFile(t *testing.T) {
	s, o, m := mirrored(t, 100*kib, "")
	for range 3 {
		m.start(o.target).gets(200, o.data)
		o.data[0]++
		s.write(o.path, o.data)
	}
	s.check(os.Remove(o.path))
	m.start(o.target).ends(404)
}

func TestMirrorNeverJoinsTwoVersionsOfAFile(t *testing.T) {
	s := newScene(t, lab.NginxLight, lab.Curl)
	host := s.local()
	o := startFileOrigin(s, host, 4*mib, "limit_rate 256k;")
	m := startURLMirror(s, s.local(), o.flag())
	pull := m.start(o.target)
	pull.awaitBytes()
	o.Kill()
	next := bytes.Repeat([]byte("n"), len(o.data))
	s.write(o.path, next)
	s.nginx(host, filepath.Dir(o.path), "")
	const partialFile = 18 // curl has another status for a reset.
	pull.exits(partialFile)
	if !bytes.HasPrefix(o.data, s.read(pull.file)) {
		s.Error("the cut body has bytes of the new version")
	}
	m.start(o.target).gets(200, next)
}

func TestMirrorAsksTheOriginAboutEachCaller(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	s, o, m := mirrored(t, mib, fmt.Sprintf("auth_basic lab; auth_basic_user_file %s;", users), "--verbose")
	s.write(users, []byte("ann:{PLAIN}secret\n"))
	m.start(o.target+"?key=secret", "--anyauth", "-u", "ann:secret").gets(200, o.data)
	m.start(o.target+"?key=secret", "-u", "ann:secret").gets(200, o.data)
	o.sentAtMost(1.1)
	m.start(o.target + "?key=secret").ends(401)
	m.start(o.target+"?key=secret", "-u", "ann:wrong", "-r", "0-9").ends(401)
	s.write(users, []byte("ann:{PLAIN}changed\n"))
	m.start(o.target+"?key=secret", "-u", "ann:secret").ends(401)
	if strings.Contains(m.Stderr.String(), "secret") {
		s.Error("a credential was logged")
	}
}

func TestMirrorCallsOnlyTheAllowedOrigins(t *testing.T) {
	s := newScene(t, lab.NginxLight, lab.Curl)
	secure, certificate := s.local(), s.certificate()
	cdn := startFileOrigin(s, s.local(), mib, fmt.Sprintf(
		"listen %s ssl; ssl_certificate %s; ssl_certificate_key %[2]s; if ($http_authorization) { return 400; }", secure.Addr, certificate))
	front := startFileOrigin(s, s.local(), 1, fmt.Sprintf(
		"location /secure { return 302 https://%s/data.bin?token=$request_id; } location /plain { return 302 http://%s; }", secure.Addr, cdn.target))
	m := startURLMirror(s, s.local(), front.flag(), "--origin=https://"+secure.Addr.String(), "SSL_CERT_FILE="+certificate)
	m.start(front.addr+"/secure", "-u", "ann:word").gets(200, cdn.data)
	m.start(front.addr+"/secure", "-u", "ann:word").gets(200, cdn.data)
	cdn.sentAtMost(1.1)
	m.start(front.addr+"/plain").says(403, "--origin http://"+cdn.addr)
	m.start(cdn.target).says(403, "--origin http://"+cdn.addr)

	byDefault := startURLMirror(s, s.local(), "SSL_CERT_FILE="+certificate)
	byDefault.start(secure.Addr.String()+"/data.bin").says(403, "private address")
	byDefault.start(fmt.Sprintf("localhost:%d/data.bin", secure.Addr.Port())).says(403, "private address")
}

func TestMirrorNeverCallsItsOwnDaemon(t *testing.T) {
	s := newScene(t, lab.Curl)
	api, mirror := s.local().Addr.String(), s.local().Addr.String()
	m := startURLMirror(s, s.local(), "--api="+api, "--mirror="+mirror, "--origin=http://"+api, "--origin=http://"+mirror)
	m.start(api+"/healthz").says(403, "this daemon itself")
	m.start(mirror+"/healthz").says(403, "this daemon itself")
}

// nginx accepts a request in proxy form for any host, and answers from its own root.
func TestMirrorThroughAProxy(t *testing.T) {
	s := newScene(t, lab.NginxLight, lab.Curl)
	s.needNamespaces()
	proxy := startFileOrigin(s, s.local(), mib, "")
	m := startURLMirror(s, s.local(), "--origin=http://192.0.2.1", "HTTP_PROXY=http://"+proxy.addr)
	m.start("192.0.2.1/data.bin").gets(200, proxy.data)
	m.start("192.0.2.2/data.bin").says(403, "not an allowed origin")
}

func TestMirrorOfAnAwkwardOrigin(t *testing.T) {
	t.Parallel()
	for name, directives := range map[string]string{
		"limits requests":          "limit_req zone=requests; limit_req_status 429;",
		"limits connections":       "limit_conn connections 1;",
		"compresses":               "gzip on; gzip_types *;",
		"ignores ranges":           "max_ranges 0;",
		"has no ETag":              "etag off;",
		"has no version":           "etag off; add_header Last-Modified '';",
		"has a new ETag each time": `etag off; add_header ETag '"$request_id"';`,
		"has two replicas":         `set $replica a; if ($connection ~ [13579]$) { set $replica b; } keepalive_requests 1; add_header ETag '"$replica"';`,
	} {
		t.Run(name, func(t *testing.T) {
			_, o, m := mirrored(t, 2*mib, directives)
			m.start(o.target, "--compressed").gets(200, o.data)
			m.start(o.target).gets(200, o.data)
		})
	}
}

// Such a server compresses whatever it is asked, so its bytes are the file only to a client that is told so.
func TestMirrorPassesOnACompressedBodyAsSuch(t *testing.T) {
	s, o, m := mirrored(t, 100*kib, "gzip_static always;")
	s.check(exec.Command("gzip", o.path).Run())
	m.start(o.target, "--compressed").gets(200, o.data)
}

func TestMirrorWithAStoreSmallerThanTheFile(t *testing.T) {
	s, o, m := mirrored(t, 4*mib, "", "--mirror-size=1MiB")
	m.start(o.target).gets(200, o.data)
	m.start(o.target, "-r", "3000000-").gets(206, o.data[3_000_000:])
	if stored := m.storedFiles(mib); len(stored) > 0 {
		s.Errorf("the store holds %s", stored)
	}
}

func TestMirrorWithADamagedStore(t *testing.T) {
	s, o, m := mirrored(t, 2*mib, "")
	m.start(o.target).gets(200, o.data)
	m.Kill()
	stored := m.storedFiles(2 * mib)
	if len(stored) != 1 {
		s.Fatalf("the store holds %q, want one blob", stored)
	}
	restart := func() urlMirror {
		return startURLMirror(s, s.local(), o.flag(), "--mirror-dir="+filepath.Join(m.state, "daemon", "mirror"))
	}
	restarted := restart()
	restarted.start(o.target).gets(200, o.data)
	o.sentAtMost(1.1)

	// The file is damaged first under a daemon that has read it, and then under a new one.
	damage := func() {
		file := s.read(stored[0])
		file[len(file)-mib]++
		s.check(os.WriteFile(stored[0], file, 0))
	}
	damage()
	restarted.start(o.target).gets(200, o.data)
	restarted.start(o.target).gets(200, o.data)
	restarted.Kill()
	damage()
	restart().start(o.target).gets(200, o.data)
}

// storedFiles returns the files in the state folder that have at least so many bytes.
func (m urlMirror) storedFiles(size int64) (paths []string) {
	m.s.Helper()
	m.s.check(filepath.Walk(m.state, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Size() >= size {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}
