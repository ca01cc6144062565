package lab

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
)

// A Client is a BitTorrent program. Each prints the event "complete" when it has fetched a
// torrent, and then seeds until it is ended. None has an address from which to join the public
// DHT, and the stock clients map no port.
type Client struct {
	Name string
	// The client needs these installed. Hither needs none.
	Packages []Package

	command func(listen netip.AddrPort, job Job) (*exec.Cmd, error)
}

// A Job is what a client is to do.
type Job struct {
	Source string // It is a torrent file or, except for Transmission, a magnet link.
	Dir    string // The content is in this folder, or is fetched to it.
	Home   string // The client keeps its own files in this folder, which must exist.

	MaxPeers int // Zero leaves the client's default.

	// Only Hither and libtorrent use the fields below.

	// Discovery makes the client look for peers by multicast. Hither then runs without --offline.
	Discovery bool
	// DHT makes the client run a DHT node. libtorrent then needs no Source.
	DHT bool
	// Flags are added to the command line. Both clients know --peer ADDR:PORT,
	// --dht-bootstrap ADDR:PORT and --download-limit BYTES.
	Flags []string
}

// Run starts client on the host. Only Hither, offline, may run outside a Network.
func (h Host) Run(client Client, job Job) (*Process, error) {
	if h.ns == nil && (len(client.Packages) > 0 || job.Discovery) {
		return nil, fmt.Errorf("%s must run on a host of a Network", client.Name)
	}
	cmd, err := client.command(h.Addr, job)
	if err != nil {
		return nil, err
	}
	return h.Start(confine(cmd, job.Home))
}

// Hither returns the lab's build as a client.
func (l *Lab) Hither() Client {
	return Client{Name: "hither", command: func(listen netip.AddrPort, job Job) (*exec.Cmd, error) {
		return l.Node(listen, job, "get", job.Source, "--dir", job.Dir, "--seed"), nil
	}}
}

// Node returns a hither command that starts a peer, such as get or share. It uses every field
// of job except Source and Dir, which the caller puts in args.
func (l *Lab) Node(listen netip.AddrPort, job Job, args ...string) *exec.Cmd {
	cmd := l.Command(job.Home, args...)
	cmd.Args = append(cmd.Args, "--json", "--listen", listen.String(), "--state", filepath.Join(job.Home, "state"))
	// Without --offline the DHT would try the public routers, so discovery turns it off.
	if !job.DHT || job.Discovery {
		cmd.Args = append(cmd.Args, "--no-dht")
	}
	if !job.Discovery {
		cmd.Args = append(cmd.Args, "--offline")
	}
	cmd.Args = append(append(cmd.Args, job.maxPeersAs("--max-peers")...), job.Flags...)
	return cmd
}

func (j Job) maxPeersAs(flag string) []string {
	if j.MaxPeers == 0 {
		return nil
	}
	return []string{fmt.Sprint(flag, "=", j.MaxPeers)}
}
