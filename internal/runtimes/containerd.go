package runtimes

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	// AnyRegistry is the folder that containerd reads for a registry that has none of its own.
	AnyRegistry = "_default"
	// DefaultHostsDir is where containerd 2 looks unless its config_path says otherwise.
	DefaultHostsDir = "/etc/containerd/certs.d"
	// DefaultContainerdConfig is containerd's main file.
	DefaultContainerdConfig = "/etc/containerd/config.toml"

	hostsFileName = "hosts.toml"
)

// portInFolder matches the way that containerd also lets a folder's name hold a port.
var portInFolder = regexp.MustCompile(`_(\d+)_$`)

// Containerd is the folder in which containerd has a folder for each registry. It reads them at every pull.
type Containerd struct {
	// HostsDir is the folder. If it is empty, it is the one that ConfigFile names, or else DefaultHostsDir.
	HostsDir string
	// ConfigFile is containerd's config.toml. It is only read.
	ConfigFile string
}

// Name implements [Runtime].
func (Containerd) Name() string { return "containerd" }

func (c Containerd) dir() string {
	if c.HostsDir != "" {
		return c.HostsDir
	}
	settings, _ := readRegistrySettings(c.ConfigFile) // CheckConfig reports the error.
	first, _, _ := strings.Cut(settings.ConfigPath, string(filepath.ListSeparator))
	return cmp.Or(first, DefaultHostsDir)
}

// A hostFolder is the folder of one registry.
type hostFolder struct{ registry, path string }

func (h hostFolder) file() string { return filepath.Join(h.path, hostsFileName) }

// read returns the folder's hosts.toml, and its bytes, which are nil if there is none.
func (h hostFolder) read() (hostsFile, []byte, error) {
	data, err := readFile(h.file())
	if err != nil {
		return hostsFile{}, nil, err
	}
	f, err := parseHostsFile(h.file(), data)
	return f, data, err
}

// folders returns the registries' folders that exist.
func (c Containerd) folders() ([]hostFolder, error) {
	dir := c.dir()
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var folders []hostFolder
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); isDir(path) && !strings.HasPrefix(entry.Name(), ".") {
			folders = append(folders, hostFolder{portInFolder.ReplaceAllString(entry.Name(), ":$1"), path})
		}
	}
	return folders, nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// folderOf returns the folder that containerd would read first for a registry, or the one to make.
func (c Containerd) folderOf(registry string) hostFolder {
	if host, port, hasPort := strings.Cut(registry, ":"); hasPort {
		if path := filepath.Join(c.dir(), host+"_"+port+"_"); isDir(path) {
			return hostFolder{registry, path}
		}
	}
	return hostFolder{registry, filepath.Join(c.dir(), registry)}
}

// Add implements [Runtime]. With no registry, it covers all that have no folder of their own. Those that
// have one are left alone unless they are named, since their files may lead to another server.
func (c Containerd) Add(mirror string, registries []string) (Plan, error) {
	if len(registries) == 0 {
		registries = []string{AnyRegistry}
	}
	routes, err := c.Routes()
	if err != nil {
		return Plan{}, err
	}
	for _, route := range routes { // The mirror may have moved.
		if !slices.Contains(registries, route.Registry) {
			registries = append(slices.Clip(registries), route.Registry)
		}
	}
	var plan Plan
	for _, registry := range registries {
		change, err := c.add(c.folderOf(registry), mirror)
		if err != nil {
			return Plan{}, err
		}
		plan.Changes = append(plan.Changes, change)
	}
	folders, err := c.folders()
	for _, folder := range folders {
		if slices.Contains(registries, AnyRegistry) && !slices.Contains(registries, folder.registry) {
			plan.Notes = append(plan.Notes, fmt.Sprintf(
				"%s has a folder of its own, so its pulls still skip the mirror; to include it, run hither mirror setup containerd %[1]s", folder.registry))
		}
	}
	if fault := c.CheckConfig(); fault != nil {
		plan.Notes = append(plan.Notes, fault.What+"; "+fault.Fix)
	}
	return plan, err
}

func (c Containerd) add(folder hostFolder, mirror string) (Change, error) {
	f, old, err := folder.read()
	if err != nil {
		return Change{}, err
	}
	listed, err := f.lists(mirror)
	switch {
	case err != nil:
		return Change{}, err
	case f.mirror == mirror || listed && f.mirror == "":
		return writing(f.path, old, old, folder.registry), nil
	case listed:
		return writing(f.path, old, f.without(), folder.registry), nil
	}
	if !isDir(folder.path) {
		if err := c.checkHidesNothing(folder); err != nil {
			return Change{}, err
		}
		f.additions = append(f.additions, newFolder)
	}
	if old == nil {
		f.additions = append(f.additions, newFile)
	}
	if len(old) == 0 {
		f.lines = certificateLines(folder.path)
	}
	content, err := f.with(mirror)
	return writing(f.path, old, content, folder.registry), err
}

// checkHidesNothing refuses a new folder that would take the user's defaults away from its registry.
func (c Containerd) checkHidesNothing(folder hostFolder) error {
	defaults := c.folderOf(AnyRegistry)
	f, _, err := defaults.read()
	if err == nil && (f.hasUserText() || certificateLines(defaults.path) != nil) {
		return fmt.Errorf("a folder for %s would hide your settings in %s from it; name no registry, or first copy those settings to %s",
			folder.registry, defaults.path, folder.path)
	}
	return err
}

// certificateLines returns the keys that name a folder's certificates. containerd finds such files by
// their endings, but only while the folder has no hosts.toml.
func certificateLines(dir string) []string {
	var authorities, clients, lines []string
	entries, _ := os.ReadDir(dir) // A folder that is missing has none.
	for _, entry := range entries {
		name := entry.Name()
		stem, isClient := strings.CutSuffix(name, ".cert")
		hasKey := slices.ContainsFunc(entries, func(other fs.DirEntry) bool { return other.Name() == stem+".key" })
		switch {
		case strings.HasSuffix(name, ".crt"):
			authorities = append(authorities, strconv.Quote(name))
		case isClient && hasKey:
			clients = append(clients, fmt.Sprintf("[%q, %q]", name, stem+".key"))
		case isClient:
			clients = append(clients, fmt.Sprintf("[%q, %[1]q]", name))
		}
	}
	if authorities != nil {
		lines = append(lines, fmt.Sprintf("ca = [%s] %s\n", strings.Join(authorities, ", "), carriedMark))
	}
	if clients != nil {
		lines = append(lines, fmt.Sprintf("client = [%s] %s\n", strings.Join(clients, ", "), carriedMark))
	}
	return lines
}

// Remove implements [Runtime].
func (c Containerd) Remove(registries []string) (Plan, error) {
	var plan Plan
	err := c.eachOfOurs(func(folder hostFolder, f hostsFile) {
		if len(registries) > 0 && !slices.Contains(registries, folder.registry) {
			return
		}
		change := Change{Action: Restored, Path: f.path, Registries: []string{folder.registry}, content: f.without()}
		if f.has(newFile) && !f.hasUserText() {
			change.Action, change.withFolder = Deleted, f.has(newFolder)
		}
		plan.Changes = append(plan.Changes, change)
	})
	return plan, err
}

// Routes implements [Runtime].
func (c Containerd) Routes() ([]Route, error) {
	var routes []Route
	err := c.eachOfOurs(func(folder hostFolder, f hostsFile) {
		routes = append(routes, Route{folder.registry, f.mirror, f.path})
	})
	return routes, err
}

// eachOfOurs visits the files that have our table. A file without it is none of our business, even if it is broken.
func (c Containerd) eachOfOurs(visit func(hostFolder, hostsFile)) error {
	folders, err := c.folders()
	for _, folder := range folders {
		f, data, err := folder.read()
		switch {
		case err != nil && strings.Contains(string(data), blockBegin):
			return err
		case err == nil && f.mirror != "":
			visit(folder, f)
		}
	}
	return err
}

// Covers implements [Runtime].
func (c Containerd) Covers(routes []Route, registry string) bool {
	if !isDir(c.folderOf(registry).path) {
		registry = AnyRegistry
	}
	return hasRoute(routes, registry)
}

func hasRoute(routes []Route, registry string) bool {
	return slices.ContainsFunc(routes, func(r Route) bool { return r.Registry == registry })
}
