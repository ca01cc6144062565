//go:build unix

package e2e

import (
	"cmp"
	"strings"

	"hither/e2e/lab"
)

// A peer is a process that belongs to a test. Its methods end the test on any error.
type peer struct {
	*lab.Process
	s scene
	// Its content is in this folder.
	dir string
}

// adopt makes a process end with the test, and logs its last output if the test fails.
func (s scene) adopt(process *lab.Process, dir string) peer {
	s.Cleanup(func() {
		process.Kill()
		if s.Failed() {
			s.Log(process.Report())
		}
	})
	return peer{process, s, dir}
}

// run starts a client, which goes on to seed. A job with no Dir gets an empty one.
func (s scene) run(client lab.Client, host lab.Host, job lab.Job) peer {
	s.Helper()
	job.Dir, job.Home = cmp.Or(job.Dir, s.TempDir()), s.TempDir()
	process, err := host.Run(client, job)
	s.check(err)
	return s.adopt(process, job.Dir)
}

// seed starts Hither on the original content, and waits until it is checked.
func (s scene) seed(host lab.Host, torrent lab.Torrent, content lab.Content, flags ...string) peer {
	s.Helper()
	p := s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: content.Dir, Flags: flags})
	p.event("complete")
	return p
}

// share starts hither share, and returns the link that it prints.
func (s scene) share(host lab.Host, content lab.Content, flags ...string) (p peer, link string) {
	s.Helper()
	p = s.node(host, content.Dir, flags, "share", content.Path())
	return p, p.event("sharing").Magnet
}

// get starts hither get, which exits when it is done.
func (s scene) get(host lab.Host, source, dir string, flags ...string) peer {
	s.Helper()
	return s.node(host, dir, flags, "get", source, "--dir", dir)
}

func (s scene) node(host lab.Host, dir string, flags []string, args ...string) peer {
	s.Helper()
	process, err := host.Start(theLab.Node(host.Addr, lab.Job{Home: s.TempDir(), Flags: flags}, args...))
	s.check(err)
	return s.adopt(process, dir)
}

// command starts hither with just these arguments.
func (s scene) command(args ...string) peer {
	s.Helper()
	process, err := lab.Host{}.Start(theLab.Command(s.TempDir(), args...))
	s.check(err)
	return s.adopt(process, "")
}

// peerFlags returns the flags that name hosts as peers.
func peerFlags(hosts ...lab.Host) (flags []string) {
	for _, host := range hosts {
		flags = append(flags, "--peer", host.Addr.String())
	}
	return flags
}

func (p peer) event(name string) lab.Event {
	p.s.Helper()
	event, err := p.Event(p.s.ctx, name)
	p.s.check(err)
	return event
}

// awaitStderr waits for a line on standard error that contains text.
func (p peer) awaitStderr(text string) {
	p.s.Helper()
	p.s.check(p.AwaitStderr(p.s.ctx, text))
}

// completes waits until the peer says that it has the content, and checks that it does.
func (p peer) completes(content lab.Content) lab.Event {
	p.s.Helper()
	p.s.check(p.AwaitContent(p.s.ctx, content, p.dir))
	return p.event("complete")
}

func (p peer) exits(want int) {
	p.s.Helper()
	got, err := p.Wait(p.s.ctx)
	p.s.check(err)
	if got != want {
		p.s.Fatalf("exit status %d, want %d", got, want)
	}
}

// fails waits until the process exits with that status. It checks that standard output is
// empty, and that the last line of standard error contains cause.
func (p peer) fails(status int, cause string) {
	p.s.Helper()
	p.exits(status)
	lines := strings.Split(strings.TrimSpace(p.Stderr.String()), "\n")
	if last := lines[len(lines)-1]; !strings.HasPrefix(last, "hither: ") || !strings.Contains(last, cause) {
		p.s.Errorf("the last line is %q, want an error with %q", last, cause)
	}
	if out := p.Stdout.String(); out != "" {
		p.s.Errorf("a failure printed %q on standard output", out)
	}
}

// fetched returns the bytes that came from all tiers together.
func fetched(complete lab.Event) (total int64) {
	for _, n := range complete.BytesByTier {
		total += n
	}
	return total
}
