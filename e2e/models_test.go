//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/e2e/lab/testhub"

	"golang.org/x/sync/errgroup"
)

// resumableSize is above the 10 MiB that huggingface_hub must have received before it resumes with a Range.
const resumableSize = 11 * mib

func seededBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It cannot fail.
	return data
}

// repoFiles takes three pages to list.
func repoFiles(seed byte, largeSize int) testhub.Files {
	return testhub.Files{
		"config.json": fmt.Appendf(nil, `{"seed": %d}`, seed), ".gitattributes": nil, "läs mig #1.md": []byte("hej"),
		"model.safetensors": seededBytes(seed, largeSize), "onnx/model.onnx": seededBytes(seed+100, 300*kib), "onnx/fp16/note": []byte("none"),
	}
}

// A hubScene is a hub and its store, on one site.
type hubScene struct {
	scene
	*testhub.Hub
	site         *lab.Site
	front, store lab.Host
}

func (s scene) hubScene() hubScene {
	s.Helper()
	return s.hubOn(s.site(s.network(), "10.0.1.0/24"))
}

func (s scene) hubOn(site *lab.Site) hubScene {
	s.Helper()
	h := hubScene{scene: s, site: site, front: s.host(site, 0), store: s.host(site, 0)}
	hub, stop, err := h.front.ServeHub(h.store)
	s.check(err)
	s.Cleanup(stop)
	h.Hub = hub
	return h
}

// A hubUser is huggingface_hub on a host that has a mirror.
type hubUser struct {
	hostedDaemon
	endpoint string
	python   *lab.HubClient
}

func (h hubScene) user(flags ...string) hubUser {
	h.Helper()
	host := h.host(h.site, 0)
	u := hubUser{endpoint: "http://127.0.0.1:6882/hf/" + h.front.Addr.String()}
	var err error
	u.python, err = host.StartHubClient(h.TempDir(), u.endpoint)
	h.check(err)
	h.adopt(u.python.Process, "")
	u.hostedDaemon = startHostedDaemon(h.scene, host, append(flags, "--mirror", "127.0.0.1:6882", "--origin", h.front.URL(), "--origin", h.store.URL())...)
	return u
}

func (u hubUser) eval(expression string) string {
	u.s.Helper()
	value, err := u.python.Eval(u.s.ctx, expression)
	u.s.check(err)
	return value
}

func (u hubUser) gives(expression, want string) {
	u.s.Helper()
	if got := u.eval(expression); got != want {
		u.s.Errorf("%s is %.200q, want %.200q", expression, got, want)
	}
}

func (u hubUser) raises(expression, exception, cause string) {
	u.s.Helper()
	value, err := u.python.Eval(u.s.ctx, expression)
	if got, _ := errors.AsType[lab.Exception](err); got.Type != exception || !strings.Contains(got.Message, cause) {
		u.s.Errorf("%s gave %.200q and %v, want %s with %q", expression, value, err, exception, cause)
	}
}

// downloads evaluates an expression whose value is the path of a file, which must have these bytes.
func (u hubUser) downloads(expression string, want []byte) {
	u.s.Helper()
	if !bytes.Equal(u.s.read(u.eval(expression)), want) {
		u.s.Errorf("%s gave wrong bytes", expression)
	}
}

func (s scene) holdsRepo(dir string, files testhub.Files) {
	s.Helper()
	for path, want := range files {
		if !bytes.Equal(s.read(filepath.Join(dir, path)), want) {
			s.Errorf("%s in %s has wrong bytes", path, dir)
		}
	}
}

func TestHuggingFaceHubReadsThroughTheMirror(t *testing.T) {
	h := newScene(t, lab.HuggingFaceHub).hubScene()
	model, data := repoFiles(1, 2*mib), repoFiles(2, mib)
	commit := h.Commit("org/llama", "main", model)
	h.Commit("datasets/org/old", "refs/convert/parquet", data)
	h.Rename("datasets/org/old", "datasets/org/books")
	u := h.user()
	u.gives("hub.file_download.is_xet_available()", "True")

	h.holdsRepo(u.eval("hub.snapshot_download('org/llama')"), model)
	h.holdsRepo(u.eval("hub.snapshot_download('org/old', repo_type='dataset', revision='refs/convert/parquet')"), data)
	u.gives("hub.model_info('org/llama').sha", commit)
	u.gives("len(hub.list_repo_files('org/llama'))", fmt.Sprint(len(model)))
	u.gives("hub.get_paths_info('org/llama', ['model.safetensors'])[0].xet_hash", "None")
	u.gives("hub.repo_exists('org/nothing'), hub.file_exists('org/llama', 'nothing')", "(False, False)")
	u.gives("hub.HfFileSystem().cat_file('org/llama/model.safetensors', 70000, 70016, cache_type='none').hex()", fmt.Sprintf("%x", model["model.safetensors"][70000:70016]))
	u.raises("hub.create_repo('org/new', token='"+testhub.Token+"')", "HfHubHTTPError", "unset HF_ENDPOINT")

	moved := repoFiles(3, mib)
	h.Commit("org/llama", "main", moved)
	u.downloads("hub.hf_hub_download('org/llama', 'model.safetensors')", moved["model.safetensors"])
	dir := h.TempDir()
	command, err := u.host.Start(lab.HF(h.TempDir(), u.endpoint, "download", "org/llama", "--local-dir", dir))
	h.check(err)
	h.adopt(command, dir).exits(0)
	h.holdsRepo(dir, moved)

	// The mirror has the file by now, and still asks the hub for each caller.
	h.SetAccess("org/llama", testhub.Gated)
	withToken := func(token string) string {
		return fmt.Sprintf("hub.hf_hub_download('org/llama', 'model.safetensors', cache_dir=%q, token=%q or False)", h.TempDir(), token)
	}
	u.downloads(withToken(testhub.Token), moved["model.safetensors"])
	u.raises(withToken(""), "GatedRepoError", "Please log in")
	u.raises(withToken(testhub.OtherToken), "GatedRepoError", "authorized list")
	h.SetAccess("org/llama", testhub.Private)
	u.raises("hub.snapshot_download('org/llama', cache_dir='new')", "RepositoryNotFoundError", "Invalid username")

	if counts := h.Counts(); counts.Strays > 0 {
		t.Errorf("the hub got %d requests for Xet, for a write, or with a token at its store", counts.Strays)
	}
}

func TestHuggingFaceHubNeverKeepsWrongBytes(t *testing.T) {
	h := newScene(t, lab.HuggingFaceHub).hubScene()
	files := testhub.Files{"wrong": seededBytes(1, resumableSize), "resumed": seededBytes(2, mib), "awkward": seededBytes(3, 2*mib)}
	h.Commit("org/llama", "main", files)
	u := h.user()

	h.SetFaults(testhub.Faults{WrongBodies: 1})
	u.raises("hub.hf_hub_download('org/llama', 'wrong')", "HfHubHTTPError", "wrong bytes")
	u.gives("hub.try_to_load_from_cache('org/llama', 'wrong')", "None")

	// This is the call by which the library resumes. What it has is wrong, for a reason that the mirror never saw.
	partial := h.file("partial", "wrong")
	u.eval(fmt.Sprintf("hub.file_download.http_get(hub.get_hf_file_metadata(hub.hf_hub_url('org/llama', 'resumed')).location, "+
		"open(%q, 'ab', buffering=0), resume_size=5, headers=hub.file_download.build_hf_headers())", partial))
	u.downloads(fmt.Sprintf("%q", partial), files["resumed"])

	h.SetFaults(testhub.Faults{RateLimited: 1, ResetIn: 55})
	u.raises("hub.model_info('org/llama')", "HfHubHTTPError", "Retry after 55 seconds")

	h.SetFaults(testhub.Faults{RateLimited: 2, CutBodies: 2, SignatureUses: 1})
	u.downloads("hub.hf_hub_download('org/llama', 'awkward')", files["awkward"])
}

func TestAFleetTakesAboutOneCopyOfAModel(t *testing.T) {
	const members = 3
	h := newBusyScene(t, swarmLoad, lab.HuggingFaceHub).hubScene()
	model := repoFiles(1, 8*mib)
	h.Commit("org/llama", "main", model)
	flags := []string{"--fleet-key", h.file("fleet.key", strings.Repeat("5e", 32)), "--site", "aws/eu-west-1/a"}
	users := []hubUser{h.user(flags...)}
	for len(users) < members {
		users = append(users, h.user(append(flags, "--join", users[0].host.Addr.String())...))
	}
	for _, u := range users {
		h.waitUntil("all are members", func() bool { return strings.Count(u.do("fleet", "--json"), "\n") == members })
		u.eval("hub.snapshot_download") // The library loads its parts as they are named.
	}
	var downloads errgroup.Group
	dirs := make([]string, members)
	for i, u := range users {
		downloads.Go(func() (err error) {
			dirs[i], err = u.python.Eval(h.ctx, "hub.snapshot_download('org/llama')")
			return err
		})
	}
	h.check(downloads.Wait())
	var size int64
	for _, data := range model {
		size += int64(len(data))
	}
	for _, dir := range dirs {
		h.holdsRepo(dir, model)
	}
	// Each member asks where the branch is. One asks for the three pages of the listing.
	if counts := h.Counts(); counts.Bytes > size*3/2 || counts.APICalls > members+3 {
		t.Errorf("for %d bytes, the hub served %+v", size, counts)
	}
}
