//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"hither/e2e/lab"
)

// This file follows a guide as its reader would. The first line of each fenced block is a
// comment that says where to run it, or which file it is. Tests name blocks by those words.

var fencedBlock = regexp.MustCompile("(?ms)^```\\w*\n(.*?)^```$")

// shellPrelude makes sudo change no user, and chgrp no group. It also has the shell outlast Ctrl-C until its
// command has ended, so that a test can wait for the command's port to be free.
const shellPrelude = `sudo() { "$@"; }; chgrp() { test -e "$2"; }; trap exit INT` + "\n"

// A guide is a page of docs/guides. The test fails unless it uses every block.
type guide struct {
	scene
	blocks map[string]string
	used   map[string]bool
	// groups has the process group of each shell.
	groups map[*lab.Process]int
}

func (s scene) guide(name string) guide {
	s.Helper()
	return s.guidePart(name, "", "")
}

// guidePart is like guide, for the text from one heading up to another. An empty one stands for the page's start or end.
func (s scene) guidePart(name, from, to string) guide {
	s.Helper()
	page := string(s.read("../docs/guides/" + name))
	start, end := strings.Index(page, from), strings.LastIndex(page, to)
	if start < 0 || end < start {
		s.Fatalf("%s has no part from %q to %q", name, from, to)
	}
	g := guide{s, map[string]string{}, map[string]bool{}, map[*lab.Process]int{}}
	for _, match := range fencedBlock.FindAllStringSubmatch(page[start:end], -1) {
		first, _, _ := strings.Cut(match[1], "\n")
		title, ok := strings.CutPrefix(first, "# ")
		if !ok || g.blocks[title] != "" {
			s.Fatalf("%s: the block that starts with %q needs a comment of its own", name, first)
		}
		g.blocks[title] = match[1]
	}
	s.Cleanup(func() {
		for title := range g.blocks {
			if !g.used[title] && !s.Failed() {
				s.Errorf("%s: nothing runs the block %q", name, title)
			}
		}
	})
	return g
}

// A computer is a host with a folder that stands for its home, its /etc, its /srv and its /var/lib.
type computer struct {
	lab.Host
	g    guide
	home string
}

// computer adds a computer to a site, and gives it the named files from the guide.
func (g guide) computer(site *lab.Site, files ...string) computer {
	g.Helper()
	c := computer{g.host(site, 0), g, g.TempDir()}
	for _, name := range files {
		g.check(os.MkdirAll(filepath.Dir(c.path(name)), 0o755))
		g.write(c.path(name), []byte(c.block(name)))
	}
	return c
}

// path returns where this computer keeps a path that the guide names.
func (c computer) path(name string) string {
	return filepath.Join(c.home, strings.TrimPrefix(name, "~"))
}

func (c computer) block(title string) string {
	c.g.Helper()
	text, ok := c.g.blocks[title]
	c.g.used[title] = true
	if !ok {
		c.g.Fatalf("the guide has no block %q", title)
	}
	return c.rebase(text)
}

// rebase moves the system's paths in text into the computer's folder.
func (c computer) rebase(text string) string {
	return strings.NewReplacer("/etc/", c.path("/etc")+"/", "/srv/", c.path("/srv")+"/", "/var/lib/", c.path("/var/lib")+"/").Replace(text)
}

// makeContent makes content in a folder of the computer.
func (c computer) makeContent(dir string, files lab.Files) lab.Content {
	c.g.Helper()
	content, err := lab.NewContent(c.path(dir), files)
	c.g.check(err)
	return content
}

// copyIn puts a copy of a file in the computer's home.
func (c computer) copyIn(path, name string) { c.g.write(c.path(name), c.g.read(path)) }

// start runs a block in a shell, with variables such as LINK=magnet:...
func (c computer) start(title string, variables ...string) peer {
	c.g.Helper()
	return c.shell(c.block(title), variables...)
}

// shell runs a script. Hither's commands print JSON, have long timeouts for a busy machine,
// and do not look for a public DHT.
func (c computer) shell(script string, variables ...string) peer {
	c.g.Helper()
	cmd := exec.Command("sh", "-e", "-c", shellPrelude+script)
	cmd.Dir, cmd.SysProcAttr = c.home, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = append([]string{
		"HOME=" + c.home, "PATH=" + theLab.Dir + ":" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE"),
		"HITHER_JSON=true", "HITHER_TIMEOUT=" + unhurried, "HITHER_NO_DHT=true",
	}, variables...)
	process, err := c.Start(cmd)
	c.g.check(err)
	p := c.g.adopt(process, c.home)
	c.g.groups[process] = cmd.Process.Pid
	c.g.Cleanup(func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }) // This ends whatever the shell has started.
	return p
}

// do runs a block that must succeed, and returns what it prints.
func (c computer) do(title string, variables ...string) string {
	c.g.Helper()
	p := c.start(title, variables...)
	p.exits(0)
	return p.Stdout.String()
}

// fetches runs a block that leaves content in dir.
func (c computer) fetches(content lab.Content, dir, title string, variables ...string) (peer, lab.Event) {
	c.g.Helper()
	p := c.start(title, variables...)
	p.dir = c.path(dir)
	return p, p.completes(content)
}

// interrupt stops a block as Ctrl-C does, and waits for it to end.
func (g guide) interrupt(p peer) {
	g.Helper()
	g.check(syscall.Kill(-g.groups[p.Process], syscall.SIGINT))
	_, err := p.Wait(g.ctx)
	g.check(err)
}

// units returns the units to which a block applies the systemctl command.
func (c computer) units(title, command string) []string {
	c.g.Helper()
	_, names, found := strings.Cut(c.block(title), "sudo systemctl "+command+" ")
	if !found {
		c.g.Fatalf("the block %q does not run systemctl %s", title, command)
	}
	return strings.Fields(names)
}

// enable stands in for systemd in a block that enables services. It runs the command of each
// packaged unit, without the sandbox, and returns the services by name once they listen.
func (c computer) enable(title string) map[string]peer {
	c.g.Helper()
	services := map[string]peer{}
	for _, name := range c.units(title, "enable --now") {
		unit := c.rebase(string(c.g.read("../deploy/systemd/" + name + ".service")))
		var script string
		for line := range strings.Lines(unit) {
			key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
			switch key {
			case "WorkingDirectory":
				script = "mkdir -p " + value + "; cd " + value + "\n" + script
			case "ExecStart":
				script += "exec " + strings.TrimPrefix(value, "/usr/bin/")
			}
		}
		services[name] = c.shell(script)
		services[name].event("listening")
	}
	return services
}
