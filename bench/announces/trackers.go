package announces

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"

	"hither/e2e/lab"
)

var trackerAddr = netip.MustParseAddrPort("127.0.0.1:6969")

// A trackerProgram is a tracker to measure. Its command reads the list of torrents in home.
type trackerProgram struct {
	name    string
	command func(l *lab.Lab, home string) (*exec.Cmd, error)
}

var trackerPrograms = []trackerProgram{{"hither", hither}, {"opentracker", opentracker(0)}, {"opentracker, UDP worker", opentracker(1)}}

// allowList is given to every tracker, because Debian's opentracker serves nothing without
// one.
const allowList = "torrents.txt"

func (c trackerProgram) start(l *lab.Lab, w Workload) (*lab.Process, error) {
	home, err := os.MkdirTemp(l.Dir, "tracker")
	if err != nil {
		return nil, err
	}
	var list []byte
	for swarm := range w.Swarms {
		list = fmt.Appendf(list, "%s\n", hashOf(swarm))
	}
	if err := errors.Join(os.Chmod(home, 0o755), os.WriteFile(filepath.Join(home, allowList), list, 0o644)); err != nil {
		return nil, err
	}
	cmd, err := c.command(l, home)
	if err != nil {
		return nil, err
	}
	return lab.Host{}.Start(cmd)
}

func hither(l *lab.Lab, home string) (*exec.Cmd, error) {
	var rows []byte
	for site := range sites {
		rows = fmt.Appendf(rows, "%s,as%d/area%d/pop%d\n", sitePrefix(site), 64500+site/(areas*pops), site/pops%areas, site%pops)
	}
	return l.Command(home, "tracker", "--listen", trackerAddr.String(), "--sites", "sites.csv", "--allow-list", allowList),
		os.WriteFile(filepath.Join(home, "sites.csv"), rows, 0o644)
}

// opentracker returns the command of an opentracker that answers UDP in that many threads,
// which block on the socket. With none, it answers in its event loop.
func opentracker(workers int) func(*lab.Lab, string) (*exec.Cmd, error) {
	return func(_ *lab.Lab, home string) (*exec.Cmd, error) {
		config := filepath.Join(home, "opentracker.conf")
		text := fmt.Appendf(nil, "listen.udp.workers %d\nlisten.udp %s\n", workers, trackerAddr)
		return exec.Command("opentracker", "-f", config, "-d", home, "-u", "nobody", "-w", allowList), os.WriteFile(config, text, 0o644)
	}
}
