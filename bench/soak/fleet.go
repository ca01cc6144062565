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
	// peerLifetime is short, so that the tracker forgets the killed many times over.
	announceInterval, peerLifetime = 10 * time.Second, 30 * time.Second
	// patience bounds each wait. It is many times what any needs.
	patience = 2 * time.Minute
)

// A fleet is the processes that last for the whole soak.
type fleet struct {
	*lab.Lab
	processes []*lab.Process
	servers   []*server // those that are watched
	origin    *server   // the daemon that has each torrent first
	mates     []*server // the daemons that fetch it, in one site
}

// A server is a daemon or the tracker.
type server struct {
	*lab.Process
	name    string
	dir     string // of a daemon's content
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
	ctx, cancel := context.WithTimeout(context.Background(), patience)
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
	if s.Process, err = f.run(f.Node(listen, job, "daemon", "--api", "127.0.0.1:0", "--dir", s.dir)); err != nil {
		return err
	}
	f.servers = append(f.servers, s)
	s.api, err = native.Find(ctx, filepath.Join(home, "state", "daemon"), patience)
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

// lastWords returns what each process printed last, to go with another error.
func (f *fleet) lastWords() (all error) {
	for _, p := range f.processes {
		all = errors.Join(all, errors.New(p.Report()))
	}
	return all
}
