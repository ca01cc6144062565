package runtimes

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"hither/internal/base/text"
	"hither/internal/origin/oci"
)

const (
	// SystemConfDir has the drop-in files that podman, CRI-O and skopeo read for every user.
	SystemConfDir = "/etc/containers/registries.conf.d"
	// dropInName comes late in the alphabet, because the last table for a registry replaces all earlier ones.
	dropInName = "zz-hither-mirror.conf"

	// dropInHeader takes the mirror's address, and a digest by which an edit is noticed.
	dropInHeader = `# Written by hither mirror setup (format 1; mirror %s; content %s).
# A table here replaces an earlier one for the same registry, so each repeats your own settings.
# After you change those, run the command again. Its --undo deletes this file.

`
)

var (
	// PublicRegistries are those that podman is set up for if none is named. It has no setting for all.
	PublicRegistries = []string{"docker.io", "gcr.io", "ghcr.io", "mcr.microsoft.com", "nvcr.io", "public.ecr.aws", "quay.io", "registry.k8s.io"}

	dropInFirstLine = regexp.MustCompile(`(?m)^# Written by hither mirror setup \(format 1; mirror (\S+); content (\w+)\)`)
)

// Podman is a folder of drop-in files for registries.conf. CRI-O, skopeo and buildah read it too.
type Podman struct{ ConfDir string }

// DefaultConfDir returns the system's folder for root, and otherwise the user's own.
func DefaultConfDir() string {
	if dir := UserConfDir(); dir != "" && os.Geteuid() != 0 {
		return dir
	}
	return SystemConfDir
}

// UserConfDir returns the user's own folder, or nothing if there is no home.
func UserConfDir() string {
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".config", "containers", "registries.conf.d")
}

// Name implements [Runtime].
func (Podman) Name() string { return "podman" }

func (p Podman) file() string { return filepath.Join(p.ConfDir, dropInName) }

// A dropIn is our file.
type dropIn struct {
	data       []byte // It is nil if there is no file.
	mirror     string
	registries []string
	edited     bool
}

func (p Podman) read() (dropIn, error) {
	data, err := readFile(p.file())
	if data == nil {
		return dropIn{}, err
	}
	content, _ := text.FromBytes(data) // What is not text has no header.
	header := dropInFirstLine.FindStringSubmatch(content)
	if header == nil {
		return dropIn{}, fmt.Errorf("%s was not written by this version of hither; rename it first", p.file())
	}
	body, _ := strings.CutPrefix(content, fmt.Sprintf(dropInHeader, header[1], header[2]))
	d := dropIn{data: data, mirror: header[1], edited: digestOf([]byte(body)) != header[2]}
	conf, _ := decode[registriesConf](p.file(), data) // Only an edited file can fail, and that is set aside whole.
	for _, t := range conf.Tables {
		d.registries = append(d.registries, t.prefix())
	}
	return d, nil
}

func digestOf(body []byte) string { return fmt.Sprintf("%.8x", sha256.Sum256(body)) }

// Add implements [Runtime].
func (p Podman) Add(mirror string, registries []string) (Plan, error) {
	old, err := p.read()
	switch {
	case err != nil:
		return Plan{}, err
	case old.edited:
		return Plan{}, p.editedError()
	case slices.Contains(registries, AnyRegistry):
		return Plan{}, fmt.Errorf("podman has no setting for all registries, as %s is containerd's; name each one", AnyRegistry)
	case strings.HasPrefix(mirror, "["):
		return Plan{}, errors.New("podman cannot name a mirror by an IPv6 address; give --mirror an IPv4 address or a name")
	case len(registries) == 0 && old.data == nil:
		registries = PublicRegistries
	}
	return p.plan(old, mirror, slices.Compact(slices.Sorted(slices.Values(slices.Concat(old.registries, registries)))))
}

func (p Podman) editedError() error {
	return fmt.Errorf("%s has been edited; move your changes to registries.conf, and run hither mirror setup podman --undo first", p.file())
}

// plan gives our file a table for each registry, which is the user's own with the mirror put first.
func (p Podman) plan(old dropIn, mirror string, registries []string) (Plan, error) {
	earlier, later, err := p.userTables()
	if err != nil {
		return Plan{}, err
	}
	var plan Plan
	var ours registriesConf
	var covered []string
	for _, registry := range registries {
		t := earlier.tableFor(registry)
		if t["blocked"] == true {
			plan.Notes = append(plan.Notes, registry+" is blocked in your configuration, and was left out")
			continue
		}
		for _, prefix := range slices.Sorted(maps.Keys(earlier)) {
			if strings.HasPrefix(prefix, registry+"/") {
				plan.Notes = append(plan.Notes, prefix+" has a table of its own, so its pulls still skip the mirror")
			}
		}
		if later[registry] != nil {
			plan.Notes = append(plan.Notes, fmt.Sprintf("a file that is read after %s has a table for %s, so its pulls still skip the mirror", dropInName, registry))
		}
		host, path, _ := strings.Cut(t.location(), "/")
		t.prependMirror(strings.TrimSuffix(mirror+"/"+oci.HostInPath(host)+"/"+path, "/"))
		ours.Tables, covered = append(ours.Tables, t), append(covered, registry)
	}
	if covered == nil {
		if old.data != nil {
			plan.Changes = []Change{{Action: Deleted, Path: p.file(), Registries: old.registries}}
		}
		return plan, nil
	}
	body, err := toml.Marshal(ours)
	content := append(fmt.Appendf(nil, dropInHeader, mirror, digestOf(body)), body...)
	plan.Changes = []Change{writing(p.file(), old.data, content, covered...)}
	return plan, err
}

// Remove implements [Runtime].
func (p Podman) Remove(registries []string) (Plan, error) {
	old, err := p.read()
	switch {
	case err != nil || old.data == nil:
		return Plan{}, err
	case old.edited && len(registries) > 0:
		return Plan{}, p.editedError()
	case old.edited:
		keptAs := p.file() + ".edited-" + digestOf(old.data) // podman reads only names that end in .conf.
		return Plan{Changes: []Change{{Action: SetAside, Path: p.file(), Registries: old.registries, KeptAs: keptAs}}}, nil
	case len(registries) == 0:
		return Plan{Changes: []Change{{Action: Deleted, Path: p.file(), Registries: old.registries}}}, nil
	}
	return p.plan(old, old.mirror, slices.DeleteFunc(slices.Clone(old.registries), func(r string) bool { return slices.Contains(registries, r) }))
}

// Routes implements [Runtime].
func (p Podman) Routes() ([]Route, error) {
	d, err := p.read()
	var routes []Route
	for _, registry := range d.registries {
		routes = append(routes, Route{registry, d.mirror, p.file()})
	}
	return routes, err
}

// Covers implements [Runtime].
func (Podman) Covers(routes []Route, registry string) bool { return hasRoute(routes, registry) }

// CheckConfig implements [Runtime]. Its fault is that our file hides settings that the user has changed since.
func (p Podman) CheckConfig() *Fault {
	old, err := p.read()
	if err != nil || old.data == nil || old.edited {
		return nil
	}
	plan, err := p.plan(old, old.mirror, old.registries)
	if err != nil {
		return &Fault{err.Error(), "podman cannot pull until then", true}
	}
	if !bytes.Equal(plan.Changes[0].content, old.data) {
		return &Fault{p.file() + " hides settings for its registries that have changed since it was written", "run hither mirror setup podman again", true}
	}
	return nil
}
