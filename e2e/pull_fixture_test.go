//go:build linux

package e2e

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/e2e/lab"
	"hither/internal/daemon/model"
)

// A puller is a user of hither pull on a host, with a home and a folder to pull into.
type puller struct {
	scene
	host             lab.Host
	home, state, dir string
	env              []string
}

func (s scene) puller(site *lab.Site, env ...string) puller {
	home := s.TempDir()
	return puller{scene: s, host: s.host(site, 0), home: home, dir: filepath.Join(home, "pulled"), env: env}
}

// withDaemon gives the puller's host a daemon.
func (p puller) withDaemon(flags ...string) (puller, hostedDaemon) {
	p.Helper()
	daemon := startHostedDaemon(p.scene, p.host, append(flags, "--no-dht", "--site", "lab/one/a")...)
	p.state = daemon.state
	return p, daemon
}

// pullingMates returns two pullers whose daemons are members of one fleet, and the second one's daemon.
func (s scene) pullingMates(site *lab.Site, env []string, flags ...string) (first, second puller, daemon hostedDaemon) {
	s.Helper()
	first, second = s.puller(site, env...), s.puller(site, env...)
	key := filepath.Join(s.TempDir(), "key")
	s.check(os.WriteFile(key, []byte(strings.Repeat("0123456789abcdef", 4)), 0o600))
	flags = append(flags, "--fleet-key", key, "--join", first.host.Addr.String())
	first, seed := first.withDaemon(flags...)
	second, daemon = second.withDaemon(flags...)
	s.waitUntil("the members know each other", func() bool {
		return len(apiGet[model.Fleet](seed, "/fleet").Members) == 2 && len(apiGet[model.Fleet](daemon, "/fleet").Members) == 2
	})
	return first, second, daemon
}

// with returns the puller with more variables.
func (p puller) with(env ...string) puller {
	p.env = slices.Concat(p.env, env)
	return p
}

// anew returns the puller with an empty folder.
func (p puller) anew() puller {
	p.dir = filepath.Join(p.TempDir(), "pulled")
	return p
}

func (p puller) put(name, content string) {
	p.Helper()
	p.check(os.MkdirAll(filepath.Dir(filepath.Join(p.home, name)), 0o755))
	p.check(os.WriteFile(filepath.Join(p.home, name), []byte(content), 0o700))
}

func (p puller) start(source string, flags ...string) peer {
	p.Helper()
	cmd := theLab.Command(p.home, append([]string{"pull", source, "--dir", p.dir, "--state", p.state, "--json", "--offline"}, flags...)...)
	cmd.Env = slices.Concat(cmd.Env, []string{"XDG_RUNTIME_DIR=" + p.home}, p.env)
	process, err := p.host.Start(cmd)
	p.check(err)
	return p.adopt(process, p.dir)
}

// pull returns the bytes that a pull has fetched, by where they came from. It must go through the
// daemon if there is one, and otherwise say that there is none.
func (p puller) pull(source string, flags ...string) map[string]int64 {
	p.Helper()
	command := p.start(source, flags...)
	command.exits(0)
	if direct := strings.Contains(command.Stderr.String(), "directly from the origin"); direct != (p.state == "") {
		p.Errorf("a pull with the state folder %q said:\n%s", p.state, command.Stderr.String())
	}
	return command.event("complete").BytesByTier
}

// fetches checks that a pull takes so many bytes from one tier or from the origin, and no others.
func (p puller) fetches(size int, from, source string, flags ...string) {
	p.Helper()
	if got := p.pull(source, flags...); got[from] != int64(size) || len(got) != min(size, 1) {
		p.Errorf("%s fetched %v, want %d from %s", source, got, size, from)
	}
}

// files returns all that is in the puller's folder, hidden files too.
func (p puller) files() map[string][]byte {
	p.Helper()
	files := map[string][]byte{}
	p.check(fs.WalkDir(os.DirFS(p.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = p.read(filepath.Join(p.dir, name))
		}
		return err
	}))
	return files
}

func (p puller) holds(want map[string][]byte) {
	p.Helper()
	if got := p.files(); !maps.EqualFunc(got, want, bytes.Equal) {
		p.Errorf("the folder has %q, want %q with their right bytes", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
}

// awaitDraft waits until an unfinished file has some bytes, and returns its path.
func (p puller) awaitDraft() (draft string) {
	p.Helper()
	p.waitUntil("a file has begun", func() bool {
		drafts, _ := filepath.Glob(filepath.Join(p.dir, ".hither-*", "*.part")) // The pattern is well formed.
		return slices.ContainsFunc(drafts, func(path string) bool {
			draft = path
			found, err := os.Stat(path)
			return err == nil && found.Size() > 0
		})
	})
	return draft
}

func sizeOfFiles(files map[string][]byte) (size int) {
	for _, data := range files {
		size += len(data)
	}
	return size
}

// pullsEveryWay pulls a source directly, through a daemon and through that daemon's mate, each into a
// folder that check accepts. A second pull must fetch nothing.
func pullsEveryWay(direct, first, second puller, source string, size int, check func(puller)) {
	direct.Helper()
	for _, way := range []struct {
		puller
		from string
	}{{direct, "origin"}, {first, "origin"}, {second, "pop"}} {
		way.fetches(size, way.from, source)
		check(way.puller)
	}
	direct.fetches(0, "origin", source)
}
