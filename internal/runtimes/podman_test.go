package runtimes

import (
	"encoding/json"
	"maps"
	"path/filepath"
	"strings"
	"testing"
)

const usersRegistries = `unqualified-search-registries = ["docker.io"]
[[registry]]
location = "docker.io"
a-later-key = 3
[[registry.mirror]]
location = "near.example"
[[registry]]
prefix = "old.example"
location = "new.example:5000/moved"
[[registry]]
prefix = "*.lab.example"
insecure = true
[[registry]]
location = "docker.io/library"
`

func podmanWith(t *testing.T, files tree) (p Podman, root string) {
	t.Helper()
	root = files.write(t, t.TempDir())
	return Podman{filepath.Join(root, "registries.conf.d")}, root
}

func TestTheDropInRepeatsTheUsersTables(t *testing.T) {
	p, root := podmanWith(t, tree{
		"registries.conf":           byteOrderMark + strings.ReplaceAll(usersRegistries, "\n", "\r\n"),
		"registries.conf.d/10.conf": "[[registry]]\nlocation = 'bad.example'\nblocked = true",
		"registries.conf.d/10.off":  "[[registry]]\nlocation = 'docker.io'\nblocked = true",
	})
	before := treeAt(t, root)
	add(t, p, mirror, "docker.io", "old.example")
	plan := add(t, p, mirror, "a.lab.example", "bad.example")
	conf, err := load[registriesConf](p.file())
	check(t, err)
	want := []string{
		`{"insecure":true,"location":"a.lab.example","mirror":[{"insecure":true,"location":"127.0.0.1:6882/a.lab.example"}],"prefix":"a.lab.example"}`,
		`{"a-later-key":3,"location":"docker.io","mirror":[{"insecure":true,"location":"127.0.0.1:6882/docker.io"},{"location":"near.example"}],"prefix":"docker.io"}`,
		`{"location":"new.example:5000/moved","mirror":[{"insecure":true,"location":"127.0.0.1:6882/new.example_5000/moved"}],"prefix":"old.example"}`,
	}
	if got, _ := json.Marshal(conf.Tables); string(got) != "["+strings.Join(want, ",")+"]" {
		t.Errorf("the tables are %s", got)
	}
	if !hasNote(plan, "bad.example is blocked") || !hasNote(plan, "docker.io/library has a table") {
		t.Errorf("the notes are %q", plan.Notes)
	}
	if again := add(t, p, mirror); again.Changes[0].Action != Unchanged {
		t.Errorf("a second run has %+v", again.Changes)
	}
	undo(t, p, "docker.io")
	if routes, _ := p.Routes(); len(routes) != 2 || p.Covers(routes, "docker.io") {
		t.Errorf("the routes are %v", routes)
	}
	undo(t, p)
	if got := treeAt(t, root); !maps.Equal(got, before) {
		t.Errorf("undo leaves %q", got)
	}
}

func TestARegistryThatIsBlockedInTheFirstFormatStaysBlocked(t *testing.T) {
	p, _ := podmanWith(t, tree{"registries.conf": "[registries.block]\nregistries = ['docker.io']"})
	add(t, p, mirror)
	if routes, _ := p.Routes(); len(routes) != len(PublicRegistries)-1 || p.Covers(routes, "docker.io") {
		t.Errorf("the routes are %v", routes)
	}
}

func TestAnEditedDropInIsNeverLost(t *testing.T) {
	const file = "registries.conf.d/" + dropInName
	p, root := podmanWith(t, tree{})
	add(t, p, mirror)
	edited := treeAt(t, root)[file] + "[[registry]]\nlocation = 'mine.example'\n"
	tree{file: edited}.write(t, root)
	if _, err := p.Add(mirror, nil); err == nil || !strings.Contains(err.Error(), "has been edited") {
		t.Errorf("a second run gives %v", err)
	}
	kept, _ := filepath.Rel(root, undo(t, p).Changes[0].KeptAs)
	if got := treeAt(t, root); got[kept] != edited || got[file] != "" || strings.HasSuffix(kept, ".conf") {
		t.Errorf("undo leaves %q", got)
	}
}

func TestSettingsThatTheDropInHidesAreNoticed(t *testing.T) {
	p, root := podmanWith(t, tree{})
	add(t, p, mirror, "docker.io")
	if fault := p.CheckConfig(); fault != nil {
		t.Errorf("a new file has the fault %+v", fault)
	}
	tree{"registries.conf": "[[registry]]\nlocation = 'docker.io'\nblocked = true"}.write(t, root)
	if p.CheckConfig() == nil {
		t.Error("a registry that was blocked later is not noticed")
	}
}
