package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// frrBGP is where Debian keeps FRR's BGP daemon, which is not on the PATH.
const frrBGP = "/usr/lib/frr/bgpd"

// These are the packages of the routers, and of the SNMP agent that FRR works with.
var (
	BIRD    = Package{"bird2", onPath("bird")}
	FRR     = Package{"frr", onPath(frrBGP)}
	FRRSNMP = Package{"frr-snmp", matching("/usr/lib/*/frr/modules/bgpd_snmp.so")}
	SNMPD   = Package{"snmpd", onPath("snmpd")}
)

func matching(pattern string) func() bool {
	return func() bool {
		found, _ := filepath.Glob(pattern)
		return len(found) > 0
	}
}

// A Bird is a running BIRD 2. Relative paths in its configuration start at its home.
type Bird struct {
	*Process
	home string
}

// These files are in a router's home. The names are relative, because a socket's path must be
// short.
const (
	birdConfig = "bird.conf"
	birdSocket = "bird.ctl"
)

// StartBird starts BIRD on a host of a Network, and waits until it answers. Its
// files go in home. The caller must Kill it.
func (h Host) StartBird(ctx context.Context, home, config string) (*Bird, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	b := &Bird{home: home}
	err := b.write(config)
	if err != nil {
		return nil, err
	}
	if out, err := confine(exec.Command("bird", "-p", "-c", birdConfig), home).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("BIRD refuses its configuration: %w: %s", err, out)
	}
	b.Process, err = h.Start(confine(exec.Command("bird", "-f", "-c", birdConfig, "-s", birdSocket), home))
	if err != nil {
		return nil, err
	}
	if err := b.Await(ctx, "show status", "up and running"); err != nil {
		b.Kill()
		return nil, fmt.Errorf("%w\n%s", err, b.Report())
	}
	return b, nil
}

// Configure gives BIRD a new configuration. Sessions that it does not change stay up.
func (b *Bird) Configure(config string) error {
	if err := b.write(config); err != nil {
		return err
	}
	out, err := b.Ask("configure")
	if err == nil && !strings.Contains(out, "Reconfigur") {
		err = fmt.Errorf("BIRD refuses its configuration: %s", out)
	}
	return err
}

func (b *Bird) write(config string) error {
	return os.WriteFile(filepath.Join(b.home, birdConfig), []byte("log stderr all;\n"+config), 0o644)
}

// Ask runs a command of birdc.
func (b *Bird) Ask(command string) (string, error) {
	out, err := confine(exec.Command("birdc", "-s", birdSocket, command), b.home).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("birdc %s: %w: %s", command, err, out)
	}
	return string(out), nil
}

// Await repeats a command of birdc until the answer contains want.
func (b *Bird) Await(ctx context.Context, command, want string) error {
	var out string
	var failure error
	err := Poll(ctx, func() bool {
		out, failure = b.Ask(command)
		return strings.Contains(out, want)
	})
	if err != nil {
		return fmt.Errorf("waiting for %q from birdc %s: %w\n%s", want, command, errors.Join(err, failure), out)
	}
	return nil
}

// StartFRR starts FRR's bgpd, without FRR's other daemons, on a host of a Network. If agent is
// not empty, it first starts an snmpd with that configuration, which bgpd connects to if
// config says agentx. Their files go in home. The caller must Kill both.
func (h Host) StartFRR(ctx context.Context, home, config, agent string) (bgpd, snmpd *Process, err error) {
	if h.ns == nil {
		return nil, nil, ErrNoNamespaces
	}
	// Both programs use Net-SNMP, which must read and write nothing outside home.
	command := func(program string, args ...string) *exec.Cmd {
		cmd := confine(exec.Command(program, args...), home)
		cmd.Env = append(cmd.Env, "SNMPCONFPATH="+home, "SNMP_PERSISTENT_DIR="+filepath.Join(home, "state"), "MIBS=")
		return cmd
	}
	const agentX = "agentXSocket tcp:127.0.0.1:705\n"
	err = errors.Join(
		os.WriteFile(filepath.Join(home, "bgpd.cfg"), []byte(config), 0o644),
		os.WriteFile(filepath.Join(home, "agent.cfg"), []byte(agentX+agent), 0o644),
		// Net-SNMP reads this file for FRR.
		os.WriteFile(filepath.Join(home, "frr.conf"), []byte(agentX), 0o644),
	)
	if err != nil {
		return nil, nil, err
	}
	router := command(frrBGP, "-f", filepath.Join(home, "bgpd.cfg"), "-i", filepath.Join(home, "bgpd.pid"), "--vty_socket", home,
		"--vty_port", "0", "--no_zebra", "--no_kernel", "--skip_runas", "--log", "stdout")
	if agent != "" {
		router.Args = append(router.Args, "-M", "snmp")
		snmpd, err = h.startAndAwait(ctx, command("snmpd", "-f", "-Le", "-C", "-c", "agent.cfg"), "NET-SNMP version")
		if err != nil {
			return nil, nil, err
		}
	}
	bgpd, err = h.Start(router)
	if err != nil && snmpd != nil {
		snmpd.Kill()
	}
	return bgpd, snmpd, err
}
