package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"hither/e2e/lab"
	"hither/internal/api/native"
)

const (
	trackerAddr, routerAddr = "127.0.0.2:6969", "127.0.0.3:6881"
	// peerLifetime is short, so that the tracker's expiry of killed peers runs many times in a
	// soak.
	announceInterval, peerLifetime = 10 * time.Second, 30 * time.Second
	// stepTimeout bounds each wait. It is many times what any wait needs.
	stepTimeout = 2 * time.Minute
)

// A fleet is the processes that last for the whole soak.
type fleet struct {
	*lab.Lab
	processes []*lab.Process
	// These are the processes whose metrics are sampled.
	servers []*server
	// This daemon has each torrent first.
	origin *server
	// These daemons fetch it, and share a site.
	mates []*server
}

// A server is a daemon or the tracker.
type server struct {
	*lab.Process
	name string
	// A daemon keeps its content here.
	dir     string
	api     *native.Client
	samples []sample
}

func (f *fleet) start() error {
	if _, err := f.run(f.Command(f.Dir, "dht", "--offline", "--listen", routerAddr)); err != nil {
		return err
	}
	tracker, err := f.run(f.Command(f.Dir, "tracker", "--json", "--listen", trackerAddr,
		"--interval", announceInterval.String(), "--lifetime", peerLifetime.String()))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), stepTimeout)
	defer cancel()
	if _, err := tracker.Event(ctx, "listening"); err != nil {
		return err
	}
	for _, d := range []struct{ name, addr string }{{"origin", "127.0.1.1:6881"}, {"mate 1", "127.0.2.1:6881"}, {"mate 2", "127.0.2.2:6881"}} {
		if err := f.startDaemon(ctx, d.name, netip.MustParseAddrPort(d.addr)); err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
	}
	f.origin, f.mates = f.servers[0], f.servers[1:]
	f.servers = append(f.servers, &server{Process: tracker, name: "tracker", api: &native.Client{Base: "http://" + trackerAddr}})
	return nil
}

func (f *fleet) startDaemon(ctx context.Context, name string, listen netip.AddrPort) error {
	home, err := os.MkdirTemp(f.Dir, "daemon")
	if err != nil {
		return err
	}
	s := &server{name: name, dir: filepath.Join(home, "content")}
	job := lab.Job{Home: home, DHT: true, Flags: []string{"--dht-bootstrap", routerAddr, "--download-limit", "1MiB"}}
	s.Process, err = f.run(f.Node(listen, job, "daemon", "--api", "127.0.0.1:0", "--dir", s.dir))
	if err != nil {
		return err
	}
	f.servers = append(f.servers, s)
	s.api, err = native.Find(ctx, filepath.Join(home, "state", "daemon"), stepTimeout)
	return err
}

func (f *fleet) run(cmd *exec.Cmd) (*lab.Process, error) {
	p, err := lab.Host{}.Start(cmd)
	if err == nil {
		f.processes = append(f.processes, p)
	}
	return p, err
}

func (f *fleet) stop() {
	for _, p := range f.processes {
		p.Kill()
	}
}

// reports returns what each process printed last, to be joined to another error.
func (f *fleet) reports() (all error) {
	for _, p := range f.processes {
		all = errors.Join(all, errors.New(p.Report()))
	}
	return all
}
