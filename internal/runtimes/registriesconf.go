package runtimes

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
)

// A registriesConf is the part of a registries.conf or of a drop-in file that describes registries.
type registriesConf struct {
	Tables []registryTable `toml:"registry"`
	// Lists is the first version of the format, in which the keys are insecure, block and search.
	Lists map[string]struct {
		Registries []string `toml:"registries"`
	} `toml:"registries,omitempty"`
}

// A registryTable is one [[registry]]. It is a map so that the keys of later versions of podman are kept too.
type registryTable map[string]any

func (t registryTable) text(key string) string {
	value, _ := t[key].(string)
	return strings.TrimRight(value, "/")
}

// prefix returns the start of the images' names that the table is for.
func (t registryTable) prefix() string { return cmp.Or(t.text("prefix"), t.text("location")) }

// location returns what takes the prefix's place when an image is pulled.
func (t registryTable) location() string { return t.text("location") }

func (t registryTable) prependMirror(location string) {
	mirrors := []any{registryTable{"location": location, "insecure": true}} // This allows plain HTTP.
	others, _ := t["mirror"].([]any)
	for _, other := range others {
		if known, _ := other.(map[string]any); registryTable(known).location() != location {
			mirrors = append(mirrors, other)
		}
	}
	t["mirror"] = mirrors
}

// registryTables are the tables in force, by prefix.
type registryTables map[string]registryTable

// add reads a file. Its tables replace those with the same prefix.
func (tables registryTables) add(path string) error {
	conf, err := load[registriesConf](path)
	for _, t := range conf.Tables {
		tables[t.prefix()] = t
	}
	for list, key := range map[string]string{"insecure": "insecure", "block": "blocked"} {
		for _, location := range conf.Lists[list].Registries {
			if tables[location] == nil {
				tables[location] = registryTable{"location": location}
			}
			tables[location][key] = true
		}
	}
	return err
}

// tableFor returns a copy of the table that holds for a registry: its own, or that of the nearest
// domain above it, such as *.example.com.
func (tables registryTables) tableFor(registry string) registryTable {
	found := tables[registry]
	domain, _, _ := strings.Cut(registry, ":")
	for found == nil && strings.Contains(domain, ".") {
		_, domain, _ = strings.Cut(domain, ".")
		found = tables["*."+domain]
	}
	t := registryTable{}
	maps.Copy(t, found)
	t["prefix"], t["location"] = registry, cmp.Or(found.location(), registry)
	return t
}

// userTables returns the tables that podman reads before our file, and those that it reads after it.
func (p Podman) userTables() (earlier, later registryTables, err error) {
	earlier, later = registryTables{}, registryTables{}
	dirs := []string{filepath.Clean(p.ConfDir)}
	// The user's drop-in files add to the system's configuration, unless the user has a registries.conf too.
	if _, err := os.Stat(mainFileOf(dirs[0])); err != nil && dirs[0] == UserConfDir() {
		dirs = []string{SystemConfDir, dirs[0]}
	}
	if err := earlier.add(mainFileOf(dirs[0])); err != nil {
		return nil, nil, err
	}
	for i, dir := range dirs {
		entries, err := os.ReadDir(dir)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, nil, err
		}
		for _, entry := range entries {
			tables := earlier
			if i == len(dirs)-1 && entry.Name() > dropInName {
				tables = later
			}
			if entry.IsDir() || filepath.Ext(entry.Name()) != ".conf" || entry.Name() == dropInName {
				continue
			}
			if err := tables.add(filepath.Join(dir, entry.Name())); err != nil {
				return nil, nil, err
			}
		}
	}
	return earlier, later, nil
}

func mainFileOf(confDir string) string {
	return filepath.Join(filepath.Dir(confDir), "registries.conf")
}
