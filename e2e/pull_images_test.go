//go:build linux

package e2e

import (
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// succeeds runs another program on the puller's host, and returns what it prints.
func (p puller) succeeds(cmd *exec.Cmd) string {
	p.Helper()
	process, err := p.host.Start(cmd)
	p.check(err)
	p.adopt(process, "").exits(0)
	return process.Stdout.String()
}

func (p puller) blobPath(d lab.Descriptor) string {
	return filepath.Join(p.dir, "blobs/sha256", d.Hex())
}

func TestPullAnImage(t *testing.T) {
	s := newScene(t, lab.DockerRegistry, lab.Htpasswd, lab.SkopeoPackage, lab.ContainerdPackage)
	needRoot(s)
	site := s.site(s.network(), "10.0.1.0/24")
	r := startImageRegistry(s, site, passwordAuth)
	ours := r.push("team/app", 300*kib, 10)
	foreign, err := r.store.AddImage("team/app", "s390x", 10)
	s.check(err)
	index, err := r.store.AddIndex("team/app", foreign, ours)
	s.check(errors.Join(err, r.store.Tag("team/app", "v1", index)))

	// The first has docker's file and a helper, the second podman's file, and the third docker's alone.
	source, plain := "oci://"+r.name+"/team/app:v1", "HITHER_ORIGIN=http://"+r.name
	direct := s.puller(site, plain)
	first, second, _ := s.pullingMates(site, nil, "--origin", "http://"+r.name)
	direct.start(source).fails(1, "log in to the registry")
	direct.put(".docker/config.json", `{"credsStore": "lab"}`)
	direct.put("docker-credential-lab", fmt.Sprintf("#!/bin/sh\necho '{\"Username\": %q, \"Secret\": %q}'\n", registryUser, registrySecret))
	direct = direct.with("PATH=" + direct.home)
	logins := fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, r.name, base64.StdEncoding.EncodeToString([]byte(registryLogin)))
	first.put("logins.json", logins)
	first = first.with("REGISTRY_AUTH_FILE=" + filepath.Join(first.home, "logins.json"))
	second.put(".docker/config.json", logins)
	pullsEveryWay(direct, first, second, source, int(ours.Config.Size+ours.Layers[0].Size+ours.Layers[1].Size), func(p puller) { r.holds(ours, p.blobPath) })
	second.anew().start(source, "--anonymous").fails(1, "401")
	direct.start(source, "--exclude", "index.json").fails(1, "an image needs all its files")
	direct.start(source, "--platform", "linux/mips").fails(1, "one of linux/s390x, linux/")
	byDigest := "oci://" + r.name + "/team/app@" + foreign.Manifest.Digest
	direct.start(byDigest, "--platform", "linux/mips").fails(1, "only one for linux/s390x")
	for name, flags := range map[string][]string{source: {"--platform", "linux/s390x"}, byDigest: nil} {
		other := direct.anew()
		other.pull(name, flags...)
		r.holds(foreign, other.blobPath)
	}

	// skopeo reads the layout, and pushes it in Docker's format. Both programs must read the pull of that too.
	direct.succeeds(lab.Skopeo(direct.home, "copy", "--format", "v2s2", "--dest-tls-verify=false", "--dest-creds", registryLogin,
		"oci:"+first.dir+":v1", "docker://"+r.name+"/team/app:docker"))
	first.pull(strings.Replace(source, ":v1", ":docker", 1))
	direct.succeeds(lab.Skopeo(direct.home, "copy", "oci:"+first.dir+":docker", "dir:"+s.TempDir()))
	home, err := os.MkdirTemp(theLab.Dir, "") // A test's own folder has too long a name for a socket.
	s.check(err)
	containerd, err := direct.host.StartContainerd(s.ctx, home)
	s.check(err)
	s.Cleanup(containerd.Kill)
	for tag, dir := range map[string]string{"v1": second.dir, "docker": first.dir} {
		archive := filepath.Join(home, tag+".tar")
		direct.succeeds(exec.Command("tar", "-C", dir, "-cf", archive, "."))
		if said := direct.succeeds(containerd.Ctr("images", "import", "--snapshotter", "native", archive)); !strings.Contains(said, r.name+"/team/app:"+tag) {
			t.Errorf("containerd imported %s as: %s", tag, said)
		}
	}
}

func TestPullAnArtifactFromLoopback(t *testing.T) {
	s := newScene(t, lab.DockerRegistry)
	site := s.site(s.network(), "10.0.1.0/24")
	p, store := s.puller(site), lab.ImageStore{Dir: s.TempDir()}
	artifact, err := store.AddArtifact("model", map[string][]byte{
		"fp16/weights": []byte("1"), "README.md": []byte("2"), "../up": []byte("3"), "/root": []byte("4"), "link/out": []byte("5"),
	})
	s.check(errors.Join(err, store.Tag("model", "v1", artifact)))
	loopback := p.host
	loopback.Addr = s.local().Addr
	registry, err := loopback.StartRegistry(s.ctx, s.TempDir(), store, "")
	s.check(err)
	s.Cleanup(registry.Kill)

	source, outside := "oci://"+loopback.Addr.String()+"/model:v1", s.TempDir()
	p.put("pulled/README.md", "mine")
	s.check(os.Symlink(outside, filepath.Join(p.dir, "link")))
	p.start(source, "--move-aside").fails(1, "link is a symbolic link")
	s.check(os.Remove(filepath.Join(p.dir, "link")))
	p.start(source).fails(1, "README.md is in the way")
	listing := p.start(source, "--list", "--include", "weights")
	listing.exits(0)
	if got := listing.Stdout.String(); !strings.HasPrefix(got, `{"path":"fp16/weights","size":1,"checksum":"sha256:6b86b2`) || strings.Count(got, "\n") != 1 {
		t.Errorf("--list printed %s", got)
	}
	p.fetches(4, "origin", source, "--move-aside", "--exclude", "link/")
	p.holds(map[string][]byte{"fp16/weights": []byte("1"), "README.md": []byte("2"), "README.md.old": []byte("mine"), "_/up": []byte("3"), "_/root": []byte("4")})
	if escaped := s.list(outside); escaped != nil {
		t.Errorf("%q were written through a link", escaped)
	}
}
