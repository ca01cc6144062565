package runtimes

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// These are the plugins that pull for Kubernetes, in containerd 1 and in containerd 2.
const (
	criPlugin    = "io.containerd.grpc.v1.cri"
	imagesPlugin = "io.containerd.cri.v1.images"
)

// containerdConfig is the part of containerd's config.toml that says where the registries' folders are.
type containerdConfig struct {
	Version int      `toml:"version"`
	Imports []string `toml:"imports"`
	Plugins map[string]struct {
		Registry registrySettings `toml:"registry"`
	} `toml:"plugins"`
}

type registrySettings struct {
	ConfigPath string `toml:"config_path"`
	// Mirrors is the older way, which containerd refuses beside a config_path.
	Mirrors map[string]struct{} `toml:"mirrors"`

	version int
}

// readRegistrySettings reads a config.toml, and the files that it imports.
func readRegistrySettings(path string) (registrySettings, error) {
	main, err := load[containerdConfig](path)
	if err != nil {
		return registrySettings{}, err
	}
	configs := []containerdConfig{main}
	for _, pattern := range main.Imports {
		if !filepath.IsAbs(pattern) {
			pattern = filepath.Join(filepath.Dir(path), pattern)
		}
		matches, _ := filepath.Glob(pattern) // containerd itself reports a malformed pattern.
		for _, match := range matches {
			imported, err := load[containerdConfig](match)
			if err != nil {
				return registrySettings{}, err
			}
			configs = append(configs, imported)
		}
	}
	settings := registrySettings{version: main.Version}
	for _, config := range configs {
		for _, plugin := range []string{"cri", criPlugin, imagesPlugin} {
			found := config.Plugins[plugin].Registry
			settings.ConfigPath = cmp.Or(found.ConfigPath, settings.ConfigPath)
			if len(found.Mirrors) > 0 {
				settings.Mirrors = found.Mirrors
			}
		}
	}
	return settings, nil
}

// CheckConfig implements [Runtime]. It returns a fault unless containerd's config_path leads to the folder.
func (c Containerd) CheckConfig() *Fault {
	settings, err := readRegistrySettings(c.ConfigFile)
	if err != nil {
		return &Fault{What: err.Error(), Fix: "then check that it sets config_path"}
	}
	// Only containerd 2 reads a file of version 3, and it has a default.
	if settings.ConfigPath == "" && settings.version >= 3 && len(settings.Mirrors) == 0 {
		settings.ConfigPath = DefaultHostsDir
	}
	if slices.ContainsFunc(filepath.SplitList(settings.ConfigPath), c.isFolder) {
		return nil
	}
	plugin := criPlugin
	if settings.version >= 3 {
		plugin = imagesPlugin
	}
	fix := fmt.Sprintf("set config_path = %q under [plugins.%q.registry] in %s, and restart containerd", c.dir(), plugin, c.ConfigFile)
	switch {
	case settings.ConfigPath != "":
		return &Fault{fmt.Sprintf("containerd's config_path is %s, so its pulls for Kubernetes do not read %s", settings.ConfigPath, c.dir()), fix, true}
	case len(settings.Mirrors) > 0:
		return &Fault{
			"containerd's config_path is not set, and cannot be set beside registry.mirrors, so its pulls for Kubernetes skip the mirror",
			"move those mirrors into hosts.toml files, " + fix, true,
		}
	}
	return &Fault{What: "containerd's config_path is not set, so before version 2 its pulls for Kubernetes skip the mirror", Fix: fix}
}

// isFolder reports whether a path on the host is our folder, which a container may see below a mount point.
func (c Containerd) isFolder(path string) bool {
	ours, _ := filepath.Abs(c.dir()) // Without a working folder, the comparison merely fails.
	if strings.HasSuffix(ours, filepath.Clean(path)) {
		return true
	}
	a, errA := os.Stat(path)
	b, errB := os.Stat(ours)
	return errA == nil && errB == nil && os.SameFile(a, b)
}
