package runtimes

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const mirror = "127.0.0.1:6882"

// A tree is a folder's files by path. A folder is there too, with a slash after its name.
type tree map[string]string

func (files tree) write(t *testing.T, dir string) string {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(dir, name)
		check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check(t, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

func treeAt(t *testing.T, dir string) tree {
	t.Helper()
	files := tree{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			files[path+"/"] = ""
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, path))
		files[path] = string(data)
		return err
	}))
	return files
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func add(t *testing.T, r Runtime, mirror string, registries ...string) Plan {
	t.Helper()
	plan, err := r.Add(mirror, registries)
	check(t, err)
	return apply(t, plan)
}

func undo(t *testing.T, r Runtime, registries ...string) Plan {
	t.Helper()
	plan, err := r.Remove(registries)
	check(t, err)
	return apply(t, plan)
}

func apply(t *testing.T, plan Plan) Plan {
	t.Helper()
	for _, change := range plan.Changes {
		check(t, change.Apply())
	}
	return plan
}

func hasNote(plan Plan, part string) bool {
	return slices.ContainsFunc(plan.Notes, func(note string) bool { return strings.Contains(note, part) })
}

const usersHosts = `server = "https://reg.example"
ca = """
[not a table].crt"""

# Our own mirror.
[host."https://near.example"]
  capabilities = ["pull"]
  [host."https://near.example".header]
    x-team = "a"
`

func TestUndoGivesBackExactlyWhatWasThere(t *testing.T) {
	const file = "reg.example/hosts.toml"
	for name, before := range map[string]tree{
		"nothing":           {},
		"an empty file":     {file: ""},
		"tables":            {file: usersHosts},
		"CRLF and a mark":   {file: byteOrderMark + strings.ReplaceAll(usersHosts, "\n", "\r\n")},
		"a mark, a table":   {file: byteOrderMark + "[host.'https://near.example']"},
		"no last line end":  {file: "server = 'https://reg.example'"},
		"CRLF, no last end": {file: "# Ours.\r\nserver = 'https://reg.example'"},
		"a bare host table": {file: "\n\n  [host]\n  [host.'https://near.example']\n\n"},
		"certificates":      {"reg.example/ca.crt": "a", "reg.example/me.cert": "b", "reg.example/me.key": "c"},
		"a broken other":    {"other.example/hosts.toml": "\xff["},
	} {
		t.Run(name, func(t *testing.T) {
			c := Containerd{HostsDir: before.write(t, t.TempDir())}
			want := treeAt(t, c.HostsDir)
			add(t, c, "127.0.0.1:1", "reg.example")
			add(t, c, mirror, "reg.example")
			content := treeAt(t, c.HostsDir)[file]
			_, firstHost, _ := strings.Cut(content, "[host")
			if !strings.HasPrefix(firstHost, `."http://`+mirror) || strings.Contains(content, "127.0.0.1:1") {
				t.Errorf("the mirror is not the first host:\n%s", content)
			}
			if again := add(t, c, mirror, "reg.example"); again.Changes[0].Action != Unchanged {
				t.Errorf("a second run has %+v", again.Changes)
			}
			undo(t, c)
			if got := treeAt(t, c.HostsDir); !maps.Equal(got, want) {
				t.Errorf("undo leaves %q, and not %q", got, want)
			}
			if again := undo(t, c); again.Changes != nil {
				t.Errorf("a second undo has %+v", again.Changes)
			}
		})
	}
}

func TestTheUsersSettingsStayInForce(t *testing.T) {
	c := Containerd{HostsDir: tree{"a.example_5000_/hosts.toml": usersHosts, "b.example/ca.crt": "", "b.example/me.cert": "", "b.example/me.key": ""}.write(t, t.TempDir())}
	path := filepath.Join(c.HostsDir, "a.example_5000_/hosts.toml")
	check(t, os.Chmod(path, 0o660))
	add(t, c, mirror, "a.example:5000", "b.example")
	a, err := load[struct {
		Server string
		Host   map[string]struct{}
	}](path)
	if info, _ := os.Stat(path); err != nil || a.Server != "https://reg.example" || len(a.Host) != 2 || info.Mode().Perm() != 0o660 {
		t.Errorf("the file has %+v and the mode %v: %v", a, info.Mode(), err)
	}
	b, err := load[struct {
		CA     []string
		Client [][]string
	}](filepath.Join(c.HostsDir, "b.example/hosts.toml"))
	if err != nil || !slices.Equal(b.CA, []string{"ca.crt"}) || len(b.Client) != 1 || !slices.Equal(b.Client[0], []string{"me.cert", "me.key"}) {
		t.Errorf("the new file has %+v: %v", b, err)
	}
}

func TestUndoKeepsLaterEdits(t *testing.T) {
	const file, inside, after = "_default/hosts.toml", "[host.'https://inside.example']\n", "[host.'https://after.example']\n"
	c := Containerd{HostsDir: t.TempDir()}
	add(t, c, mirror)
	tree{file: "ca = 'x'\n" + strings.Replace(treeAt(t, c.HostsDir)[file], blockEnd, "dial_timeout = '1s'\n"+inside+blockEnd, 1) + after}.write(t, c.HostsDir)
	undo(t, c)
	if got := treeAt(t, c.HostsDir)[file]; got != "ca = 'x'\n"+inside+after {
		t.Errorf("undo leaves %q", got)
	}
}

func TestALinkToTheFileStaysALink(t *testing.T) {
	dir := tree{"real.toml": usersHosts, "certs.d/_default/other": ""}.write(t, t.TempDir())
	link := filepath.Join(dir, "certs.d/_default/hosts.toml")
	check(t, os.Symlink("../../real.toml", link))
	add(t, Containerd{HostsDir: filepath.Join(dir, "certs.d")}, mirror)
	if _, err := os.Readlink(link); err != nil || !strings.Contains(treeAt(t, dir)["real.toml"], mirror) {
		t.Errorf("the link gives %v, among %q", err, treeAt(t, dir))
	}
}

func TestAFileThatCannotBeEditedStopsEverything(t *testing.T) {
	for cause, before := range map[string]tree{
		"line 2":              {"z.example/hosts.toml": "\n[host"},
		"is not UTF-8":        {"z.example/hosts.toml": "\xff\xfe[\x00"},
		"CR alone":            {"z.example/hosts.toml": "ca = 1\r[host]"},
		"write each as":       {"z.example/hosts.toml": "host.'https://near.example'.ca = 'x'\n"},
		"damaged":             {"z.example/hosts.toml": blockBegin + " (format 1)\n"},
		"a later version":     {"z.example/hosts.toml": blockBegin + " (format 2)\n[host.'http://a:1']\n" + blockEnd},
		"is not a plain file": {"z.example/hosts.toml/x": ""},
		"hide your settings":  {"_default/hosts.toml": usersHosts},
	} {
		plan, err := Containerd{HostsDir: before.write(t, t.TempDir())}.Add(mirror, []string{"a.example", "z.example"})
		if err == nil || !strings.Contains(err.Error(), cause) || plan.Changes != nil {
			t.Errorf("want %q, got %v with %+v", cause, err, plan.Changes)
		}
	}
}

func TestAFolderOfItsOwnHidesTheDefault(t *testing.T) {
	c := Containerd{HostsDir: tree{"reg.example/hosts.toml": usersHosts}.write(t, t.TempDir())}
	plan := add(t, c, mirror)
	routes, err := c.Routes()
	if err != nil || !hasNote(plan, "reg.example has a folder") || c.Covers(routes, "reg.example") || !c.Covers(routes, "docker.io") {
		t.Errorf("the notes are %q, and the routes %v: %v", plan.Notes, routes, err)
	}
}

func TestConfigPathIsChecked(t *testing.T) {
	const v2 = "version = 2\n[plugins.'io.containerd.grpc.v1.cri'.registry]\n"
	for _, test := range []struct{ config, fault string }{
		{"", "is not set"},
		{v2, "is not set"},
		{v2 + "config_path = '/etc/docker/certs.d:/etc/containerd/certs.d/'", ""},
		{v2 + "config_path = '/elsewhere'", "is /elsewhere"},
		{v2 + "mirrors.'docker.io'.endpoint = ['https://near.example']", "beside registry.mirrors"},
		{"version = 2\nimports = ['conf.d/*.toml']", ""},
		{"version = 3", ""},
		{"version = 3\n[plugins.'io.containerd.cri.v1.images'.registry]\nconfig_path = '/elsewhere'", "is /elsewhere"},
		{"version = ", "cannot be read"},
	} {
		dir := tree{"config.toml": test.config, "conf.d/a.toml": v2 + "config_path = '/etc/containerd/certs.d'"}.write(t, t.TempDir())
		fault := Containerd{HostsDir: "/host/etc/containerd/certs.d", ConfigFile: filepath.Join(dir, "config.toml")}.CheckConfig()
		if (fault == nil) != (test.fault == "") || fault != nil && !strings.Contains(fault.What, test.fault) {
			t.Errorf("%q gives %+v, want %q", test.config, fault, test.fault)
		}
	}
}

func FuzzHostsFile(f *testing.F) {
	f.Add(usersHosts)
	f.Add("a = 1\r\n# b")
	f.Fuzz(func(t *testing.T, before string) {
		file, err := parseHostsFile("hosts.toml", []byte(before))
		if err != nil || strings.Contains(before, "hither") {
			return
		}
		content, err := file.with(mirror)
		if err != nil {
			return
		}
		if file, err = parseHostsFile("hosts.toml", content); err != nil || string(file.without()) != before {
			t.Errorf("%q became %q, and then %q: %v", before, content, file.without(), err)
		}
	})
}
