package login

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"oras.land/oras-go/v2/registry/remote/auth"
)

// newHome hides the user's own files and variables, and returns a function that writes a file in an empty home.
func newHome(t *testing.T) (write func(name, content string) string) {
	home := t.TempDir()
	for _, name := range []string{"NETRC", "HF_TOKEN", "HUGGING_FACE_HUB_TOKEN", "HF_TOKEN_PATH", "HF_HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "REGISTRY_AUTH_FILE", "DOCKER_CONFIG"} {
		t.Setenv(name, "")
	}
	for _, name := range []string{"HOME", "USERPROFILE", "XDG_RUNTIME_DIR"} {
		t.Setenv(name, home)
	}
	return func(name, content string) string {
		path := filepath.Join(home, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
			t.Fatal(err)
		}
		return path
	}
}

func TestNetrcGivesEachHostOnlyItsOwnLogin(t *testing.T) {
	newHome(t)(".netrc", "\ufeff# machine b.example login no password no\r\nmachine A.example login ann password #1 # old\r\n"+
		"macdef init\r\nmachine b.example login macro password macro\r\n\r\n"+
		"machine b.example\r\n\tlogin bob\r\n\taccount login\r\n\tpassword \"two \\\"words\\\"\"\r\n"+
		"machine b.example login eve password machine\r\ndefault login anonymous password me\r\n")
	for rawURL, want := range map[string]*url.Userinfo{
		"https://a.example:8443/f": url.UserPassword("ann", "#1"),
		"https://b.example/f":      url.UserPassword("bob", `two "words"`),
		"https://eve@b.example/f":  url.UserPassword("eve", "machine"),
		"https://joe@b.example/f":  nil,
		"https://c.example/f":      nil,
	} {
		u, _ := url.Parse(rawURL)
		if got, err := Netrc(u); err != nil || got.String() != want.String() {
			t.Errorf("%s: got %v and %v, want %v", rawURL, got, err, want)
		}
	}
}

func TestTheHubTokenComesFromTheFirstPlaceThatHasOne(t *testing.T) {
	write := newHome(t)
	for _, step := range []struct {
		add  func()
		want string
	}{
		{func() {}, ""},
		{func() { write(".cache/huggingface/token", "\ufeff hf_cache \r\n\r\n") }, "hf_cache"},
		{func() { t.Setenv("HF_HOME", filepath.Dir(write("hf/token", "hf_home"))) }, "hf_home"},
		{func() { t.Setenv("HF_TOKEN_PATH", write("secret", "hf_path\n")) }, "hf_path"},
		{func() { t.Setenv("HF_TOKEN", "hf_variable\n") }, "hf_variable"},
	} {
		step.add()
		if got, err := HubToken(); got != step.want || err != nil {
			t.Errorf("got %q and %v, want %q", got, err, step.want)
		}
	}
	t.Setenv("HF_TOKEN", "hf_one\nhf_two")
	if _, err := HubToken(); err == nil || strings.Contains(err.Error(), "hf_one") {
		t.Errorf("two tokens gave %v", err)
	}
}

func TestRegistryLoginsComeFromPodmanAndThenDocker(t *testing.T) {
	write := newHome(t)
	write(".docker/config.json", `{"auths": {"https://index.docker.io/v1/": {"auth": "aHViOnB3"}, "r.example": {"auth": "ZG9ja2VyOnB3"}}}`)
	t.Setenv("REGISTRY_AUTH_FILE", write("auth.json", `{"auths": {"r.example/team": {"auth": "cG9kbWFuOnB3"}}}`))
	for image, want := range map[string]string{"docker.io/library/alpine": "hub", "r.example/team/a/app": "podman", "r.example/teams/app": "docker", "s.example/team/app": ""} {
		host, repository, _ := strings.Cut(image, "/")
		if got, err := Registry(t.Context(), host, repository); err != nil || got.Username != want {
			t.Errorf("%s: got %q and %v, want %q", image, got.Username, err, want)
		}
	}
	write("auth.json", `{"auths": {"r.example": {"auth": "c2VjcmV0"}}}`) // It has no colon.
	if got, err := Registry(t.Context(), "r.example", "app"); err == nil || strings.Contains(err.Error(), "secret") || got != auth.EmptyCredential {
		t.Errorf("a malformed login gave %v and %v", got, err)
	}
}
