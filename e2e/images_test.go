//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/e2e/lab"
)

func newImageScene(t *testing.T, auth registryAuth, packages ...lab.Package) (*imageRegistry, imageNode) {
	s := newScene(t, append(packages, lab.DockerRegistry)...)
	registry := startImageRegistry(s, s.site(s.network(), "10.0.1.0/24"), auth)
	return registry, registry.startNode()
}

func TestContainerdPullsThroughTheMirror(t *testing.T) {
	r, node := newImageScene(t, noAuth, lab.ContainerdPackage)
	needRoot(r.scene)
	containerd := node.startContainerd()
	node.says(node.setUpContainerd(), "Wrote", "_default/hosts.toml", "config_path is not set")

	ours := r.push("team/app", 300*kib, 10)
	foreign, err := r.store.AddImage("team/app", "s390x", 10)
	r.check(err)
	index, err := r.store.AddIndex("team/app", foreign, ours)
	r.check(errors.Join(err, r.store.Tag("team/app", "v1", index)))
	node.says(node.run(0, node.ctrPull(containerd, "team/app:v1")), index.Digest)
	r.holds(ours, containerd.ContentPath)
	if asked, _ := r.count("GET /v2/team/app/blobs/" + foreign.Layers[0].Digest); asked > 0 {
		t.Error("the layer of another platform was fetched")
	}

	moved := r.push("team/app", 10)
	node.says(node.run(0, node.ctrPull(containerd, "team/app:v1")), moved.Manifest.Digest)
	r.holds(moved, containerd.ContentPath)
	if counted, _ := r.count("GET /v2/team/app/manifests/v1"); counted > 0 {
		t.Error("a tag was looked up by GET, which Docker Hub counts")
	}

	// containerd repeats a request five times with no pause, so it takes the mirror to outlast this.
	limited, until := r.push("team/app", 10), sync.OnceValue(func() time.Time { return time.Now().Add(time.Second) })
	r.misbehave(func(w http.ResponseWriter, req *http.Request) {
		if time.Now().Before(until()) {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		r.real.ServeHTTP(w, req)
	})
	node.run(0, node.ctrPull(containerd, "team/app:v1"))
	r.holds(limited, containerd.ContentPath)
	r.wantDirect(false)
}

func TestPrivateImagesNeedTheirSecret(t *testing.T) {
	for name, auth := range map[string]registryAuth{"htpasswd": passwordAuth, "tokens": tokenAuth(time.Minute)} {
		t.Run(name, func(t *testing.T) {
			r, node := newImageScene(t, auth, lab.ContainerdPackage, lab.SkopeoPackage, lab.Htpasswd)
			needRoot(r.scene)
			containerd := node.startContainerd()
			node.setUpContainerd(r.name)
			image := r.push("team/secret", 200*kib)
			node.run(0, node.ctrPull(containerd, "team/secret:v1", "--user", registryLogin))
			r.holds(image, containerd.ContentPath)
			_, before := r.count("GET /v2/team/secret/")
			node.copies("team/secret:v1", image, "--src-creds", registryLogin)
			if _, after := r.count("GET /v2/team/secret/"); after != before {
				t.Errorf("the second pull took %d bytes from the registry", after-before)
			}
			r.wantDirect(false)

			// All of it is in the store now, and the owner's access has just been checked.
			anonymous, _ := node.skopeoCopy("team/secret:v1")
			node.says(node.run(1, anonymous), "unauthorized")
			layer, wrong := "/blobs/"+image.Layers[0].Digest, "Basic "+base64.StdEncoding.EncodeToString([]byte(registryUser+":guess"))
			node.refuses(r.name+"/team/secret"+layer, 401, "UNAUTHORIZED")
			node.refuses(r.name+"/team/secret"+layer, 401, "UNAUTHORIZED", "Authorization", wrong)
			node.refuses(r.name+"/team/secret"+layer, 401, "UNAUTHORIZED", "Authorization", "Bearer guess", "Range", "bytes=0-9")
			node.refuses("team/secret/manifests/"+image.Manifest.Digest+"?ns="+r.name, 401, "UNAUTHORIZED")
			if name == "tokens" {
				node.copies("public/app:v1", r.push("public/app", 10))
				node.refuses(r.name+"/public/app"+layer, 404, "BLOB_UNKNOWN")
			}
		})
	}
}

func TestAnotherRegistryCannotClaimAPrivateLayer(t *testing.T) {
	s := newScene(t, lab.DockerRegistry, lab.Htpasswd)
	site := s.site(s.network(), "10.0.1.0/24")
	private, other := startImageRegistry(s, site, passwordAuth), startImageRegistry(s, site, noAuth)
	node, layer := private.startNode("--origin", "http://"+other.name), private.push("team/secret", 10).Layers[0]
	other.misbehave(func(w http.ResponseWriter, req *http.Request) {
		http.ServeContent(w, req, "", time.Time{}, bytes.NewReader(make([]byte, layer.Size)))
	})
	path := "/team/secret/blobs/" + layer.Digest
	owners := node.get(private.name+path, "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(registryLogin)))
	if !bytes.Equal(owners.body, s.read(private.store.Path(layer))) {
		t.Fatalf("the owner gets %d %.200q", owners.status, owners.body)
	}
	if reply := node.get(other.name+path, "Range", "bytes=0-99"); bytes.Contains(reply.body, owners.body[:100]) {
		t.Error("the layer was given out under another registry's name")
	}
}

func TestPodmanPullsThroughTheMirror(t *testing.T) {
	r, node := newImageScene(t, tokenAuth(time.Minute), lab.PodmanPackage)
	needRoot(r.scene)
	pull := func(name string, flags ...string) {
		t.Helper()
		image := r.push(name, 100*kib)
		node.says(node.run(0, lab.Podman(node.home, append(append([]string{"pull"}, flags...), r.name+"/"+name+":v1")...)), image.Config.Hex())
	}
	node.setUpPodman(r.name)
	pull("public/app")
	r.wantDirect(false)

	// podman keeps these credentials from the mirror. Once it is refused there, it turns to the registry.
	pull("team/secret", "--creds", registryLogin)
	r.wantDirect(true)

	atMirror := imageMirror + "/" + strings.ReplaceAll(r.name, ":", "_")
	node.run(0, lab.Podman(node.home, "login", "--tls-verify=false", "-u", registryUser, "-p", registrySecret, atMirror))
	pull("team/secret")
	r.wantDirect(false)
}

func TestDoctorFollowsAPullFromTheRuntimeToTheRegistry(t *testing.T) {
	r, node := newImageScene(t, noAuth, lab.ContainerdPackage)
	needRoot(r.scene)
	doctor := func(status int, source string) string {
		t.Helper()
		args := []string{"doctor", "--offline", "--listen", "127.0.0.1:7000", "--test-pull", source}
		return node.run(status, theLab.Command(node.home, slices.Concat(args, node.containerdFlags(), node.podmanFlags())...))
	}
	containerd, image := node.startContainerd(), r.push("team/app", 10)
	hosts, own := "certs.d/"+r.name+"/hosts.toml", fmt.Sprintf("server = %q", "http://"+r.name)
	node.put(hosts, own)
	node.says(node.setUpContainerd(), r.name+" has a folder of its own")
	node.says(doctor(0, "oci://"+r.name+"/team/app:v1"), "containerd asks "+imageMirror, "config_path is not set", "without the mirror", "team/app:v1  gave")
	node.says(doctor(1, "unlisted.example/app"), "--origin https://unlisted.example")
	node.says(doctor(0, "http://"+r.name+"/v2/"), "gave 2 B")

	// With the mirror down, the user's own server is still in force.
	node.setUpContainerd(r.name)
	node.daemon.Kill()
	node.says(doctor(1, r.name+"/team/app:v1"), "the mirror at "+imageMirror+" does not work")
	node.run(0, node.ctrPull(containerd, "team/app:v1"))
	r.holds(image, containerd.ContentPath)

	node.says(node.setUpContainerd("--undo"), "Deleted", "Took the mirror out")
	if left := r.list(node.home + "/certs.d"); len(left) != 1 || string(r.read(node.home+"/"+hosts)) != own {
		t.Errorf("undo leaves %q", left)
	}
}

func TestWrongBytesFromARegistryAreNeverServed(t *testing.T) {
	r, node := newImageScene(t, noAuth, lab.SkopeoPackage)
	image := r.push("team/app", 300*kib)
	repository := r.name + "/team/app"
	node.refuses(repository+"/blobs/sha256:1234", 400, "DIGEST_INVALID")
	node.refuses(repository+"/manifests/v2", 404, "MANIFEST_UNKNOWN")

	spoil := func(d lab.Descriptor) {
		good := r.read(r.store.Path(d))
		r.write(r.store.Path(d), bytes.Replace(bytes.Replace(good, []byte("file0"), []byte("evil0"), 1), []byte("layer"), []byte("LAYER"), 1))
	}
	spoil(image.Manifest)
	spoil(image.Layers[0])
	node.refuses(repository+"/manifests/"+image.Manifest.Digest, 502, "UNKNOWN")
	if reply := node.get(repository + "/blobs/" + image.Layers[0].Digest); reply.status == http.StatusOK && reply.cut == nil {
		t.Errorf("all %d bytes of a wrong layer were served", len(reply.body))
	}
	node.copies("team/app:v1", r.push("team/app", 10))
}

func TestALayerOutlastsItsTokenAndItsSignedURL(t *testing.T) {
	r, node := newImageScene(t, tokenAuth(3*time.Second), lab.SkopeoPackage)
	image := r.push("team/secret", 2*mib)
	layer := r.read(r.store.Path(image.Layers[0]))
	allows := func(req *http.Request) bool {
		check := httptest.NewRequestWithContext(r.ctx, http.MethodHead, "/v2/team/secret/blobs/"+image.Layers[0].Digest, nil)
		check.Header.Set("Authorization", cmp.Or(req.URL.Query().Get("signature"), req.Header.Get("Authorization")))
		answer := httptest.NewRecorder()
		r.real.ServeHTTP(answer, check)
		return answer.Code == http.StatusOK
	}
	// A signed URL is good for GET alone, and for as long as the token that got it. The first long answer
	// stops half way, until both have expired.
	var stopped atomic.Bool
	r.misbehave(func(w http.ResponseWriter, req *http.Request) {
		switch {
		case strings.HasSuffix(req.URL.Path, image.Layers[0].Digest) && allows(req):
			http.Redirect(w, req, "/storage?signature="+url.QueryEscape(req.Header.Get("Authorization")), http.StatusTemporaryRedirect)
		case req.URL.Path != "/storage":
			r.real.ServeHTTP(w, req)
		case req.Method != http.MethodGet || !allows(req):
			w.WriteHeader(http.StatusForbidden)
		case req.Header.Get("Range") != "bytes=0-0" && stopped.CompareAndSwap(false, true):
			whole := httptest.NewRecorder()
			http.ServeContent(whole, req, "", time.Time{}, bytes.NewReader(layer))
			maps.Copy(w.Header(), whole.Header())
			w.WriteHeader(whole.Code)
			_, _ = w.Write(whole.Body.Next(whole.Body.Len() / 2))
			_ = lab.PollEvery(r.ctx, slowPoll, func() bool { return !allows(req) })
		default:
			http.ServeContent(w, req, "", time.Time{}, bytes.NewReader(layer))
		}
	})
	node.copies("team/secret:v1", image, "--src-creds", registryLogin)
	if !stopped.Load() {
		t.Error("the layer did not come from the signed URL")
	}
}

func TestMembersThatPullAtOnceShareOneCopyOfAnImage(t *testing.T) {
	const members = 4
	s := newBusyScene(t, swarmLoad, lab.DockerRegistry, lab.SkopeoPackage)
	r := startImageRegistry(s, s.site(s.network(), "10.0.1.0/24"), tokenAuth(time.Minute))
	key := s.file("fleet.key", strings.Repeat("5e", 32))
	s.check(os.Chmod(key, 0o600))
	first := s.host(r.site, 0)
	flags := []string{"--fleet-key", key, "--join", first.Addr.String(), "--sites", s.file("sites.csv", "10.0.1.0/24,lab/one/a\n")}
	nodes := []imageNode{r.startNodeOn(first, flags...)}
	for len(nodes) < members {
		nodes = append(nodes, r.startNode(flags...))
	}
	for _, node := range nodes {
		s.eventually(func() error {
			if listed := node.daemon.do("fleet", "--json"); strings.Count(listed, "\n") != members {
				return fmt.Errorf("the members are %s", listed)
			}
			return nil
		})
	}

	image := r.push("public/app", 6*mib, 2*mib, 10)
	var checks []func()
	for _, node := range nodes {
		cmd, pathOf := node.skopeoCopy("public/app:v1")
		skopeo := node.start(cmd)
		checks = append(checks, func() { skopeo.exits(0); r.holds(image, pathOf) })
	}
	for _, check := range checks {
		check()
	}
	// A GET that is answered with a challenge is no pull, so it is the bytes that are counted.
	if _, sent := r.count("GET /v2/public/app/manifests/"); sent < image.Manifest.Size || sent >= 2*image.Manifest.Size {
		t.Errorf("the registry sent %d bytes for a manifest of %d", sent, image.Manifest.Size)
	}
	if _, sent := r.count("GET /v2/public/app/blobs/"); sent > 10*mib {
		t.Errorf("the registry sent %.2f copies", float64(sent)/(8*mib))
	}

	// Docker Hub limits only the GET of a manifest, for which one member asks on behalf of all.
	limited := r.push("public/app", 10).Manifest.Digest
	r.misbehave(func(w http.ResponseWriter, req *http.Request) {
		if req.Method == http.MethodHead {
			r.real.ServeHTTP(w, req)
			return
		}
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	var pulls sync.WaitGroup
	for _, node := range nodes {
		pulls.Go(func() { node.refuses(r.name+"/public/app/manifests/v1", 429, "TOOMANYREQUESTS") })
	}
	pulls.Wait()

	// Each member asks at most once, and then keeps away for as long as it was told.
	for _, node := range slices.Repeat(nodes, 5) {
		node.refuses(r.name+"/public/app/manifests/v1", 429, "TOOMANYREQUESTS")
	}
	if asked, _ := r.count("GET /v2/public/app/manifests/" + limited); asked > members {
		t.Errorf("a registry that limits the rate was asked %d times", asked)
	}
}
