package isp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"os"
	"sync/atomic"

	"hither/internal/base/watch"
	"hither/internal/server/isp/routes"
)

// An Instance is a Server together with its sockets, its routes and its certificate.
// It reloads the settings without a gap in service. It is for one goroutine.
type Instance struct {
	settings    Settings
	bound       Ports // settings.Ports, with the ports that the system chose
	sockets     Sockets
	certificate atomic.Pointer[tls.Certificate]
	routes      *routes.Service
	server      *Server

	// sitesVersion is the version of the sites file that was last read, even if it was bad.
	sitesVersion watch.Version
	// settingsErr is why the last reload of the settings failed, if it did.
	settingsErr error
}

// Open binds the sockets and loads the files, which takes seconds for a full table of routes.
// The caller must Close the instance.
func Open(settings Settings) (*Instance, error) {
	in := &Instance{settings: settings}
	if err := in.open(); err != nil {
		in.sockets.close()
		return nil, err
	}
	return in, nil
}

func (in *Instance) open() error {
	certificate, err := in.settings.loadCertificate()
	if err != nil {
		return err
	}
	in.certificate.Store(certificate)
	in.sockets, in.bound, err = listen(in.settings.Ports)
	if err != nil {
		return err
	}
	if in.bound.TLS {
		in.sockets.TLS = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return in.certificate.Load(), nil }}
	}
	policy, err := in.loadPolicy()
	if err != nil {
		return err
	}
	in.routes, err = routes.Open(in.settings.Routes)
	if err != nil {
		return err
	}
	in.server = New(in.routes, policy, in.settings.Routes.Log)
	return nil
}

// Ports returns where the instance listens.
func (in *Instance) Ports() Ports { return in.bound }

// URL returns the URL of the ALTO directory. It is the one that DNS gives to hosts
// if there is one, and otherwise one that works on this machine.
func (in *Instance) URL() string {
	return cmp.Or(in.server.policy.Load().URL, in.bound.directoryURL(netip.MustParseAddr("127.0.0.1")))
}

// Close ends the sessions with routers, and closes the sockets.
func (in *Instance) Close() {
	in.routes.Close()
	in.sockets.close()
}

// Serve answers until ctx ends or a socket fails. For each signal on reloads, it calls readSettings
// and puts the result in service. It also reloads the sites file whenever that changes.
func (in *Instance) Serve(ctx context.Context, reloads <-chan os.Signal, readSettings func() (Settings, error)) error {
	ended := make(chan error)
	go func() { ended <- in.server.Serve(ctx, in.sockets) }()
	for {
		// The watch starts anew in each round, because a reload may name another sites file.
		watching, stopWatching := context.WithCancel(ctx)
		edited, path := make(chan struct{}, 1), in.settings.SitesFile
		go watch.File(watching, path, in.sitesVersion, func(watch.Version) { edited <- struct{}{} })
		select {
		case err := <-ended:
			stopWatching()
			return err
		case <-reloads:
			stopWatching()
			in.settingsErr = in.reloadSettings(readSettings)
			in.reportReload("the configuration", in.settingsErr)
		case <-edited:
			stopWatching()
			in.reportReload(path, in.reloadSites())
		}
	}
}

// reportReload tells the operator and the health check how a reload went.
func (in *Instance) reportReload(what string, err error) {
	// A good sites file must not hide that the settings still fail to load.
	in.server.ReportReload(cmp.Or(err, in.settingsErr))
	if err != nil {
		in.settings.Notef("cannot reload %s, so the last good one stays in service: %v", what, err)
		return
	}
	in.settings.Notef("reloaded %s", what)
}

// reloadSettings puts all of the new settings in service. If it fails, it changes nothing.
func (in *Instance) reloadSettings(read func() (Settings, error)) error {
	next, err := read()
	if err != nil {
		return err
	}
	if next.Ports != in.settings.Ports {
		return errors.New("a change of --listen or --dns-listen, or turning TLS on or off, needs a restart")
	}
	certificate, err := next.loadCertificate()
	if err != nil {
		return err
	}
	sitesVersion := watch.Of(next.SitesFile)
	policy, err := next.loadPolicy(in.bound)
	if err != nil {
		return err
	}
	if err := in.routes.Reconfigure(next.Routes); err != nil {
		return err
	}
	in.settings, in.sitesVersion = next, sitesVersion
	in.certificate.Store(certificate)
	in.server.Reload(policy)
	return nil
}

// reloadSites reads only the sites file again. It leaves the other settings alone, because
// the operator may be in the middle of editing them.
func (in *Instance) reloadSites() error {
	policy, err := in.loadPolicy()
	if err == nil {
		in.server.Reload(policy)
	}
	return err
}

func (in *Instance) loadPolicy() (*Policy, error) {
	in.sitesVersion = watch.Of(in.settings.SitesFile)
	return in.settings.loadPolicy(in.bound)
}
