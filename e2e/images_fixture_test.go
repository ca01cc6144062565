//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"hither/e2e/lab"
)

const (
	imageMirror    = "127.0.0.1:6882"
	registryUser   = "alice"
	registrySecret = "s3cret:word"
	registryLogin  = registryUser + ":" + registrySecret
)

// An imageRegistry is the real docker-registry behind a front, which counts requests and can misbehave.
type imageRegistry struct {
	scene
	store lab.ImageStore
	site  *lab.Site
	name  string // It is HOST:PORT.
	real  http.Handler

	// front, if set, answers in the registry's place, and may call on it.
	front atomic.Pointer[http.HandlerFunc]

	mu       sync.Mutex
	requests []registryRequest
}

type registryRequest struct {
	line     string // It is the method and the path.
	byHither bool
	sent     *atomic.Int64
}

// A registryAuth returns the registry's settings for authentication, and may add a token server to the front.
type registryAuth func(r *imageRegistry, front *http.ServeMux) (string, error)

func noAuth(*imageRegistry, *http.ServeMux) (string, error) { return "", nil }

func passwordAuth(r *imageRegistry, _ *http.ServeMux) (string, error) {
	return lab.PasswordAuth(r.TempDir(), registryUser, registrySecret)
}

func tokenAuth(life time.Duration) registryAuth {
	return func(r *imageRegistry, front *http.ServeMux) (string, error) {
		tokens := &lab.TokenServer{User: registryUser, Password: registrySecret, Life: life}
		front.Handle("/token", tokens)
		return tokens.Auth(r.TempDir(), "http://"+r.name+"/token")
	}
}

func startImageRegistry(s scene, site *lab.Site, auth registryAuth) *imageRegistry {
	s.Helper()
	host, mux := s.host(site, 0), http.NewServeMux()
	r := &imageRegistry{scene: s, store: lab.ImageStore{Dir: s.TempDir()}, site: site, name: host.Addr.String()}
	settings, err := auth(r, mux)
	s.check(err)
	behind := host
	behind.Addr = netip.MustParseAddrPort("127.0.0.1:5000")
	process, err := behind.StartRegistry(s.ctx, s.TempDir(), r.store, settings)
	s.check(err)
	s.Cleanup(process.Kill)

	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: behind.Addr.String()})
	proxy.Transport, proxy.ErrorLog = &http.Transport{DialContext: host.Dial}, log.New(io.Discard, "", 0)
	r.real = proxy
	mux.HandleFunc("/", r.serve)
	listener, err := host.Listen()
	s.check(err)
	server := &http.Server{Handler: mux}
	go func() { _ = server.Serve(listener) }() // It ends with Close.
	s.Cleanup(func() { server.Close() })
	return r
}

func (r *imageRegistry) serve(w http.ResponseWriter, req *http.Request) {
	seen := registryRequest{req.Method + " " + req.URL.Path, strings.HasPrefix(req.UserAgent(), "Hither"), new(atomic.Int64)}
	r.mu.Lock()
	r.requests = append(r.requests, seen)
	r.mu.Unlock()
	handler := r.real
	if front := r.front.Load(); front != nil {
		handler = *front
	}
	handler.ServeHTTP(tallyWriter{w, seen.sent}, req)
}

type tallyWriter struct {
	http.ResponseWriter
	sent *atomic.Int64
}

func (w tallyWriter) Write(p []byte) (int, error) {
	w.sent.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}

func (w tallyWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (r *imageRegistry) misbehave(front http.HandlerFunc) { r.front.Store(&front) }

// count returns how many requests began with this method and path, and how many bytes they were sent.
func (r *imageRegistry) count(start string) (requests int, sent int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, seen := range r.requests {
		if strings.HasPrefix(seen.line, start) {
			requests, sent = requests+1, sent+seen.sent.Load()
		}
	}
	return requests, sent
}

// wantDirect checks whether any client has gone around the mirror since the last call.
func (r *imageRegistry) wantDirect(want bool) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var direct []string
	r.requests = slices.DeleteFunc(r.requests, func(seen registryRequest) bool {
		if !seen.byHither {
			direct = append(direct, seen.line)
		}
		return !seen.byHither
	})
	if (direct != nil) != want {
		r.Errorf("the requests that did not come from the mirror are %q", direct)
	}
}

// push adds an image for this machine with the tag v1.
func (r *imageRegistry) push(repository string, layerSizes ...int) lab.Image {
	r.Helper()
	image, err := r.store.AddImage(repository, runtime.GOARCH, layerSizes...)
	r.check(errors.Join(err, r.store.Tag(repository, "v1", image.Manifest)))
	return image
}

// holds checks that a client has an image's config and layers, each at the path that pathOf gives.
func (r *imageRegistry) holds(image lab.Image, pathOf func(lab.Descriptor) string) {
	r.Helper()
	for _, blob := range append([]lab.Descriptor{image.Config}, image.Layers...) {
		if !bytes.Equal(r.read(pathOf(blob)), r.read(r.store.Path(blob))) {
			r.Errorf("%s differs", blob.Digest)
		}
	}
}

// An imageNode is a host with a mirror, and a home for the programs that pull through it.
type imageNode struct {
	scene
	registry *imageRegistry
	daemon   hostedDaemon
	home     string
}

func (r *imageRegistry) startNode(flags ...string) imageNode {
	return r.startNodeOn(r.host(r.site, 0), flags...)
}

func (r *imageRegistry) startNodeOn(host lab.Host, flags ...string) imageNode {
	r.Helper()
	// containerd and podman limit the length of their paths, and a test's own folder has a long name.
	home, err := os.MkdirTemp(theLab.Dir, "")
	r.check(err)
	daemon := startHostedDaemon(r.scene, host, append(flags, "--no-dht", "--mirror", imageMirror, "--origin", "http://"+r.name)...)
	n := imageNode{r.scene, r, daemon, home}
	// With a registries.conf of the user's own, that of this machine is not read.
	n.put(".config/containers/registries.conf", fmt.Sprintf("[[registry]]\nlocation = %q\ninsecure = true\n", r.name))
	n.put("auth.json", "{}")
	return n
}

func (n imageNode) put(name, content string) {
	n.Helper()
	n.check(os.MkdirAll(filepath.Dir(filepath.Join(n.home, name)), 0o755))
	n.write(filepath.Join(n.home, name), []byte(content))
}

func (n imageNode) start(cmd *exec.Cmd) peer {
	n.Helper()
	process, err := n.daemon.host.Start(cmd)
	n.check(err)
	return n.adopt(process, "")
}

// run runs a command that must end with this status, and returns all that it prints.
func (n imageNode) run(status int, cmd *exec.Cmd) string {
	n.Helper()
	p := n.start(cmd)
	p.exits(status)
	return p.Stdout.String() + p.Stderr.String()
}

func (n imageNode) says(output string, words ...string) {
	n.Helper()
	for _, word := range words {
		if !strings.Contains(output, word) {
			n.Errorf("%q is missing from:\n%s", word, output)
		}
	}
}

func (n imageNode) containerdFlags() []string {
	return []string{"--hosts-dir", n.home + "/certs.d", "--containerd-config", n.home + "/config.toml"}
}

func (n imageNode) podmanFlags() []string {
	return []string{"--conf-dir", n.home + "/.config/containers/registries.conf.d"}
}

func (n imageNode) setUpContainerd(args ...string) string {
	n.Helper()
	return n.run(0, theLab.Command(n.home, slices.Concat([]string{"mirror", "setup", "containerd"}, n.containerdFlags(), args)...))
}

func (n imageNode) setUpPodman(args ...string) string {
	n.Helper()
	return n.run(0, theLab.Command(n.home, slices.Concat([]string{"mirror", "setup", "podman"}, n.podmanFlags(), args)...))
}

func needRoot(s scene) {
	if os.Geteuid() != 0 {
		s.Skip("needs root, for containerd and podman")
	}
}

func (n imageNode) startContainerd() *lab.Containerd {
	n.Helper()
	containerd, err := n.daemon.host.StartContainerd(n.ctx, n.home)
	n.check(err)
	n.Cleanup(containerd.Kill)
	return containerd
}

// ctrPull returns the command that pulls NAME:TAG by the registry's own name.
func (n imageNode) ctrPull(containerd *lab.Containerd, image string, flags ...string) *exec.Cmd {
	return containerd.Ctr(slices.Concat([]string{"images", "pull", "--snapshotter", "native", "--hosts-dir", n.home + "/certs.d"}, flags, []string{n.registry.name + "/" + image})...)
}

// skopeoCopy returns the command that copies NAME:TAG from the mirror alone, and where it puts each blob.
func (n imageNode) skopeoCopy(image string, flags ...string) (*exec.Cmd, func(lab.Descriptor) string) {
	dir, source := n.TempDir(), "docker://"+imageMirror+"/"+strings.ReplaceAll(n.registry.name, ":", "_")+"/"+image
	cmd := lab.Skopeo(n.home, slices.Concat([]string{"copy", "--src-tls-verify=false"}, flags, []string{source, "dir:" + dir})...)
	return cmd, func(d lab.Descriptor) string { return filepath.Join(dir, d.Hex()) }
}

func (n imageNode) copies(name string, image lab.Image, flags ...string) {
	n.Helper()
	cmd, pathOf := n.skopeoCopy(name, flags...)
	n.run(0, cmd)
	n.registry.holds(image, pathOf)
}

// An imageReply is an answer of the mirror's.
type imageReply struct {
	status int
	header http.Header
	body   []byte
	cut    error
}

// get asks the mirror for a path below /v2/. The headers are names and values in turn.
func (n imageNode) get(path string, headers ...string) imageReply {
	n.Helper()
	req, err := http.NewRequestWithContext(n.ctx, http.MethodGet, "http://"+imageMirror+"/v2/"+path, nil)
	n.check(err)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	reply, err := n.daemon.http.Do(req)
	n.check(err)
	defer reply.Body.Close()
	body, cut := io.ReadAll(reply.Body)
	return imageReply{reply.StatusCode, reply.Header, body, cut}
}

func (n imageNode) refuses(path string, status int, code string, headers ...string) {
	n.Helper()
	if reply := n.get(path, headers...); reply.status != status || !bytes.Contains(reply.body, []byte(`"code":"`+code+`"`)) {
		n.Errorf("%s gives %d %.200q, want %d %s", path, reply.status, reply.body, status, code)
	}
}
