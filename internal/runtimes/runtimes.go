// Package runtimes points container runtimes at the mirror, by editing their configuration.
//
// A [Runtime] first makes a [Plan], which reads and checks every file, and only then is anything
// written. So a file that cannot be edited stops the whole change.
package runtimes

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"hither/internal/base/atomicfile"
	"hither/internal/base/text"
)

// maxConfigSize is far above any real configuration file.
const maxConfigSize = 4 << 20

// A Runtime is the configuration of one program that pulls images.
type Runtime interface {
	// Name is the program's.
	Name() string
	// Add plans to send the pulls from these registries to the mirror at ADDR:PORT. With no
	// registry, it covers as many as the program allows. Those that were added earlier stay.
	Add(mirror string, registries []string) (Plan, error)
	// Remove plans to take back what Add did for these registries, or with none, for all.
	Remove(registries []string) (Plan, error)
	// Routes returns what Add has set up.
	Routes() ([]Route, error)
	// Covers reports whether one of those routes holds for a registry.
	Covers(routes []Route, registry string) bool
	// CheckConfig looks at the rest of the program's configuration, and returns nil if all is well.
	CheckConfig() *Fault
}

// A Fault is a reason why a runtime may not do as the user wants.
type Fault struct {
	What, Fix string
	// Certain is false if it depends on what the files do not show, such as the runtime's version.
	Certain bool
}

// A Route sends the pulls from one registry to a mirror.
type Route struct {
	Registry string // It is HOST[:PORT], or AnyRegistry.
	Mirror   string // It is ADDR:PORT.
	File     string
}

// A Plan is the changes to make, and what the user should know beside them.
type Plan struct {
	Changes []Change
	Notes   []string
}

// An Action is what happens to a file.
type Action string

// These are the actions.
const (
	Created   Action = "created"
	Updated   Action = "updated"
	Unchanged Action = "unchanged"
	Restored  Action = "restored" // Our lines were taken out of the user's file.
	Deleted   Action = "deleted"
	SetAside  Action = "set-aside" // Our file has the user's edits, and was given a name that is not read.
)

// A Change is what happens to one file.
type Change struct {
	Action     Action
	Path       string
	Registries []string
	// KeptAs is the new name of a file that is set aside.
	KeptAs string

	content []byte
	// withFolder says that a deleted file's folder goes too, if it is then empty.
	withFolder bool
}

// Apply makes the change. A runtime that reads the file meanwhile sees all of it or none.
func (c Change) Apply() error {
	switch c.Action {
	case Created:
		return create(c.Path, c.content)
	case Updated, Restored:
		return replace(c.Path, c.content)
	case SetAside:
		return os.Rename(c.Path, c.KeptAs)
	case Deleted:
		err := os.Remove(c.Path)
		if err == nil && c.withFolder {
			_ = os.Remove(filepath.Dir(c.Path)) // It stays if the user has put something in it.
		}
		return err
	}
	return nil
}

// writing returns the change that gives a file this content. The old content is nil if there is no file.
func writing(path string, old, content []byte, registries ...string) Change {
	c := Change{Action: Updated, Path: path, Registries: registries, content: content}
	if old == nil {
		c.Action = Created
	} else if bytes.Equal(old, content) {
		c.Action = Unchanged
	}
	return c
}

func create(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return atomicfile.Create(path, content, 0o644)
}

// replace keeps a file's owner and permissions, and a symbolic link that leads to it.
func replace(path string, content []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	old, err := os.Stat(path)
	if err != nil {
		return err
	}
	return atomicfile.WriteFunc(path, old.Mode().Perm(), func(w io.Writer) error {
		if draft, ok := w.(*os.File); ok {
			if err := copyAccess(draft, old); err != nil {
				return err
			}
		}
		_, err := w.Write(content)
		return err
	})
}

// readFile returns nil for a file that does not exist.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() > maxConfigSize:
		return nil, fmt.Errorf("%s is not a plain file of at most 4 MiB", path)
	}
	return os.ReadFile(path)
}

// decode reads a TOML document. Errors call it by path.
func decode[T any](path string, data []byte) (T, error) {
	var document T
	content, err := text.Decode(data)
	if err == nil {
		err = toml.Unmarshal([]byte(content), &document)
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		path = fmt.Sprintf("%s line %d", path, line)
	}
	if err != nil {
		return document, fmt.Errorf("%s cannot be read (%w); mend it first", path, err)
	}
	return document, nil
}

// load reads a TOML file. One that does not exist is empty.
func load[T any](path string) (T, error) {
	data, err := readFile(path)
	if err != nil {
		return *new(T), err
	}
	return decode[T](path, data)
}

var registryName = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?(:[0-9]{1,5})?$`)

// ParseRegistries checks names of the form HOST[:PORT], and returns them sorted and each once.
func ParseRegistries(names []string) ([]string, error) {
	var registries []string
	for _, name := range names {
		registry := strings.ToLower(strings.TrimSpace(name))
		if !registryName.MatchString(registry) && registry != AnyRegistry {
			return nil, fmt.Errorf("%.100q is not a registry; write its host as images do, such as docker.io or registry.example:5000", name)
		}
		registries = append(registries, registry)
	}
	slices.Sort(registries)
	return slices.Compact(registries), nil
}
