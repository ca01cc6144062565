package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"
)

// Registry returns what docker login or podman login has stored for a repository at a registry, or
// the empty credential. It runs the credential helper that those files name, if they name one.
func Registry(ctx context.Context, host, repository string) (auth.Credential, error) {
	for _, name := range registryFiles() {
		content, err := readText(name)
		if errors.Is(err, fs.ErrPermission) || err == nil && strings.TrimSpace(content) == "" {
			continue // A file that may not be read is another user's, as in /run/containers.
		}
		var file loginFile
		if err != nil || json.Unmarshal([]byte(content), &file) != nil {
			return auth.EmptyCredential, fmt.Errorf("cannot read %s as a file of docker login; mend it, or give --anonymous", name)
		}
		credential, err := file.find(ctx, host, repository)
		if err != nil {
			return auth.EmptyCredential, fmt.Errorf("cannot get the login for %s from %s: %w; log in again, or give --anonymous", host, name, err)
		}
		if credential != auth.EmptyCredential {
			return credential, nil
		}
	}
	return auth.EmptyCredential, nil
}

// A loginFile is docker's config.json or podman's auth.json. The entry is chosen here, because
// oras-go would give a login for one part of a registry to all others.
type loginFile struct {
	Auths       map[string]json.RawMessage
	CredHelpers map[string]string
	CredsStore  string
}

func (f loginFile) find(ctx context.Context, host, repository string) (auth.Credential, error) {
	dockerName := credentials.ServerAddressFromRegistry(host) // It differs only for Docker Hub.
	if helper := f.CredHelpers[host]; helper != "" {
		return askHelper(ctx, helper, host)
	}
	if helper := cmp.Or(f.CredHelpers[dockerName], f.CredsStore); helper != "" {
		return askHelper(ctx, helper, dockerName)
	}
	var keys []string
	for ; repository != "."; repository = path.Dir(repository) {
		keys = append(keys, host+"/"+repository)
	}
	keys = append(keys, host, dockerName)
	for key := range f.Auths { // Old versions of docker wrote a URL.
		if u, err := url.Parse(key); err == nil && u.Host == host {
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		if entry := f.Auths[key]; entry != nil {
			return decodeEntry(ctx, entry)
		}
	}
	return auth.EmptyCredential, nil
}

// decodeEntry drops the library's error, which may quote a password.
func decodeEntry(ctx context.Context, entry json.RawMessage) (auth.Credential, error) {
	store, err := credentials.NewMemoryStoreFromDockerConfig(fmt.Appendf(nil, `{"auths": {"host": %s}}`, entry))
	if err != nil {
		return auth.EmptyCredential, errors.New("its entry is malformed")
	}
	return store.Get(ctx, "host")
}

func askHelper(ctx context.Context, helper, server string) (auth.Credential, error) {
	credential, err := credentials.NewNativeStore(helper).Get(ctx, server)
	if err != nil {
		return credential, fmt.Errorf("docker-credential-%s failed: %.200s", helper, err.Error())
	}
	return credential, nil
}

// registryFiles lists the files in the order in which podman reads them. The last is docker's.
func registryFiles() []string {
	runtime := filepath.Join("/run/containers", strconv.Itoa(os.Getuid()))
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		runtime = filepath.Join(dir, "containers")
	}
	return []string{
		cmp.Or(os.Getenv("REGISTRY_AUTH_FILE"), filepath.Join(runtime, "auth.json")),
		filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join("~", ".config")), "containers", "auth.json"),
		filepath.Join(cmp.Or(os.Getenv("DOCKER_CONFIG"), filepath.Join("~", ".docker")), "config.json"),
	}
}
