//go:build linux

package e2e

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/e2e/lab/testhub"
)

// A pullOrigin is nginx with one file, which it sends slowly from its start and at full speed from anywhere else.
type pullOrigin struct {
	scene
	site      *lab.Site
	url, path string
}

func newPullOrigin(t *testing.T, directives string) pullOrigin {
	s := newScene(t, lab.NginxLight)
	site, root := s.site(s.network(), "10.0.1.0/24"), s.TempDir()
	host := s.host(site, 0)
	nginx, err := host.StartNginx(s.ctx, s.TempDir(), root, directives)
	s.check(err)
	s.Cleanup(nginx.Kill)
	return pullOrigin{s, site, host.URL() + "data.bin", filepath.Join(root, "data.bin")}
}

// publish gives each seed a time of its own in the past, from which nginx makes the ETag.
func (o pullOrigin) publish(seed byte, size int) map[string][]byte {
	o.Helper()
	data, at := seededBytes(seed, size), time.Unix(1e9+int64(seed), 0)
	o.write(o.path+".new", data)
	o.check(os.Chtimes(o.path+".new", at, at))
	o.check(os.Rename(o.path+".new", o.path))
	return map[string][]byte{"data.bin": data}
}

func TestPullAURL(t *testing.T) {
	o := newPullOrigin(t, `if ($http_authorization != "Basic YW5uOnBAc3M=") { return 401; }`)
	files := o.publish(1, 300*kib)
	direct := o.puller(o.site)
	first, second, daemon := o.pullingMates(o.site, nil, "--verbose")
	direct.start(o.url).fails(1, "401 Unauthorized; put a login for it in ~/.netrc")
	for _, p := range []puller{direct, first, second} {
		p.put(".netrc", "machine "+strings.Split(o.url, "/")[2]+" login ann password p@ss\n")
	}
	pullsEveryWay(direct, first, second, o.url, 300*kib, func(p puller) { p.holds(files) })

	files = o.publish(2, 300*kib)
	second.fetches(300*kib, "origin", strings.Replace(o.url, "//", "//ann:p%40ss@", 1), "--anonymous")
	second.holds(files)
	second.anew().start(o.url, "--anonymous").fails(1, "401") // The daemon has the bytes, and the origin decides.
	second.dir = second.state
	for name, data := range second.files() {
		if data = append(data, daemon.Stderr.String()...); bytes.Contains(data, []byte("p@ss")) || bytes.Contains(data, []byte("YW5uOnBAc3M")) {
			t.Errorf("the password is in %s or in the daemon's log", name)
		}
	}

	direct.dir = o.smallDisk(100 * kib)
	direct.start(o.url).fails(1, "too little room")
	direct.holds(nil)
}

func TestPullLosesNothingWhenItOrItsDaemonIsKilled(t *testing.T) {
	const size = 2 * mib
	// A read from the start stalls after 200 KiB. While the file "busy" exists, all other reads are refused.
	o := newPullOrigin(t, `sendfile off; limit_rate_after 200k; set $refuse 0;
		if (-f $document_root/busy) { set $refuse 1; }
		if ($http_range ~ "^bytes=0-") { set $limit_rate 1k; set $refuse 0; }
		if ($refuse) { return 503; }`)
	files := o.publish(1, size)
	interrupt := func(p puller, signal os.Signal, status int) (drafted int) {
		command := p.start(o.url)
		draft := p.awaitDraft()
		o.check(command.Signal(signal))
		command.exits(status)
		if _, err := os.Stat(filepath.Join(p.dir, "data.bin")); err == nil {
			t.Error("an unfinished file has its final name")
		}
		return len(o.read(draft))
	}
	p := o.puller(o.site)
	for signal, status := range map[os.Signal]int{syscall.SIGKILL: -1, os.Interrupt: 1} {
		p = p.anew()
		p.fetches(size-interrupt(p, signal, status), "origin", o.url)
		p.holds(files)
	}

	withDaemon, daemon := p.anew().withDaemon()
	busy := filepath.Join(filepath.Dir(o.path), "busy")
	o.write(busy, nil)
	command := withDaemon.start(o.url)
	withDaemon.awaitDraft()
	daemon.Kill()
	o.check(os.Remove(busy))
	command.awaitStderr("pulling the rest directly from the origin, since the daemon has stopped")
	command.exits(0)
	withDaemon.holds(files)

	p = p.anew()
	interrupt(p, syscall.SIGKILL, -1)
	files = o.publish(2, 100*kib)
	p.fetches(100*kib, "origin", o.url)
	p.holds(files)
}

func TestPullAModel(t *testing.T) {
	h := newScene(t).hubScene()
	const source = "hf://org/model"
	files := repoFiles(1, 400*kib)
	old := h.Commit("org/model", "main", files)
	h.SetAccess("org/model", testhub.Gated)
	env := []string{"HF_ENDPOINT=" + h.front.URL()}
	direct := h.puller(h.site, env...)
	first, second, _ := h.pullingMates(h.site, append(env, "HF_TOKEN="+testhub.Token), "--origin", h.store.URL())
	direct.start(source).fails(1, "HF_TOKEN")
	direct.put(".cache/huggingface/token", testhub.Token+"\n")
	pullsEveryWay(direct, first, second, source, sizeOfFiles(files), func(p puller) { p.holds(files) })
	second.anew().with("HF_TOKEN="+testhub.OtherToken).start(source).fails(1, "HF_TOKEN")

	next := maps.Clone(files)
	next["config.json"] = []byte("next")
	h.Commit("org/model", "main", next)
	direct.put("pulled/onnx/fp16/note", "mine")
	direct.fetches(len("next")+len("none"), "origin", source)
	next["onnx/fp16/note.old"] = []byte("mine")
	direct.holds(next)

	part := direct.anew()
	part.start(source, "--include", "*.bin").fails(1, "matches no file")
	h.SetFaults(testhub.Faults{WrongBodies: 1})
	part.start(source, "--include", "*.onnx").fails(1, "the origin sent wrong bytes")
	h.SetFaults(testhub.Faults{CutBodies: 1, RateLimited: 1, SignatureUses: 1})
	part.pull(source+"@"+old, "--include", "onnx", "--include", "*.json", "--exclude", "note")
	part.holds(map[string][]byte{"config.json": files["config.json"], "onnx/model.onnx": files["onnx/model.onnx"]})

	h.Commit("datasets/org/set", "v1", testhub.Files{"train.csv": []byte("1,2")})
	h.Commit("datasets/org/set", "hostile", testhub.Files{"../escaped": []byte("x")})
	set := direct.anew()
	set.start("hf://datasets/org/set@hostile").fails(1, "which no repository can hold")
	set.pull("hf://datasets/org/set@v1")
	set.holds(map[string][]byte{"train.csv": []byte("1,2")})
	if strays := h.Counts().Strays; strays > 0 {
		t.Errorf("the hub got %d requests that should never come", strays)
	}
}

func TestPullFromS3(t *testing.T) {
	s := newScene(t, lab.SeaweedFS)
	site := s.site(s.network(), "10.0.1.0/24")
	store, err := s.host(site, 0).StartS3(s.ctx, s.TempDir())
	s.check(err)
	s.Cleanup(store.Kill)
	files := map[string][]byte{"weights.bin": seededBytes(1, 300*kib), "empty": nil, "sub/a b+c%20&d=é?#.txt": []byte("odd")}
	s.eventually(func() error { return store.Put(s.ctx, "models", nil) })
	objects := map[string][]byte{"models/v10/other": []byte("no"), "models/v1/marker/": nil, lab.S3Public + "/one": []byte("1")}
	for name, data := range files {
		objects["models/v1/"+name] = data
	}
	for path, data := range objects {
		s.check(store.Put(s.ctx, path, data))
	}

	const source = "s3://models/v1"
	direct := s.puller(site)
	direct.put(".aws/config", "[default]\nendpoint_url = "+store.URL+"\n[profile lab]\nendpoint_url = "+store.URL+"\n")
	direct.put(".aws/credentials", "[lab]\naws_access_key_id = "+lab.S3KeyID+"\naws_secret_access_key = "+lab.S3Secret+"\n")
	env := []string{"AWS_ENDPOINT_URL_S3=" + store.URL, "AWS_ACCESS_KEY_ID=" + lab.S3KeyID, "AWS_SECRET_ACCESS_KEY=" + lab.S3Secret}
	first, second, daemon := s.pullingMates(site, env, "--mirror", "127.0.0.1:6882", "--origin", store.URL)
	direct.start(source).fails(1, "AccessDenied")
	anonymous := direct.anew()
	anonymous.pull("s3://" + lab.S3Public + "/one")
	anonymous.holds(map[string][]byte{"one": []byte("1")})
	direct = direct.with("AWS_PROFILE=lab")
	pullsEveryWay(direct, first, second, source, sizeOfFiles(files), func(p puller) { p.holds(files) })
	second.anew().with("AWS_SECRET_ACCESS_KEY=wrong").start(source).fails(1, "SignatureDoesNotMatch")
	direct.start("s3://models/v").fails(1, "no such object")

	// What the mirror has fetched by a presigned URL is the blob that s3:// names.
	files["weights.bin"] = seededBytes(2, 200*kib)
	s.check(store.Put(s.ctx, "models/v1/weights.bin", files["weights.bin"]))
	presigned := store.Presign(http.MethodGet, "models/v1/weights.bin")
	reply, err := daemon.http.Get("http://127.0.0.1:6882/url/" + presigned.Host + presigned.RequestURI())
	s.check(err)
	defer reply.Body.Close()
	_, err = io.Copy(io.Discard, reply.Body)
	s.check(err)
	first.fetches(200*kib, "pop", source)
	first.holds(files)
	one := second.anew()
	one.fetches(0, "origin", source+"/weights.bin")
	one.holds(map[string][]byte{"weights.bin": files["weights.bin"]})
}
