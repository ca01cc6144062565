package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"os"
	"sync/atomic"

	"github.com/spf13/cobra"

	"hither/internal/base/watch"
	"hither/internal/server/isp"
	"hither/internal/server/isp/routes"
)

// A runningISP is the state of hither isp that a reload changes.
type runningISP struct {
	cmd         *cobra.Command
	out         *output
	settings    ispSettings
	bound       ispPorts
	sitesRead   watch.Version // the last that was tried
	configErr   error         // why the last SIGHUP changed nothing
	certificate atomic.Pointer[tls.Certificate]
	table       *routes.Service
	server      *isp.Server
}

// follow reloads on demand, and when the sites file changes, until the server ends.
func (r *runningISP) follow(hangups <-chan os.Signal, ended <-chan error) error {
	for {
		ctx, cancel := context.WithCancel(context.Background())
		edited, path := make(chan struct{}, 1), r.settings.sitesFile
		go watch.File(ctx, path, r.sitesRead, func(watch.Version) { edited <- struct{}{} })
		select {
		case err := <-ended:
			cancel()
			return err
		case <-hangups:
			cancel()
			r.configErr = r.reload()
			r.report("the configuration", r.configErr)
		case <-edited:
			cancel()
			r.report(path, r.reloadSites())
		}
	}
}

func (r *runningISP) report(what string, err error) {
	r.server.ReportReload(cmp.Or(err, r.configErr)) // a good sites file does not mend the config file
	if err == nil {
		r.out.notef("reloaded %s", what)
		return
	}
	r.out.notef("cannot reload %s, so the last good one stays in service: %v", what, err)
}

// reload changes everything, or after an error nothing.
func (r *runningISP) reload() error {
	var flags ispFlags
	if err := reconfigure(r.cmd, flags.command(r.out)); err != nil {
		return err
	}
	next, err := flags.settings(r.settings.routes.Log)
	if err != nil {
		return err
	}
	if next.ports != r.settings.ports {
		return errors.New("a change of --listen or --dns-listen, or turning TLS on or off, needs a restart")
	}
	certificate, err := next.certificate()
	if err != nil {
		return err
	}
	sitesRead := watch.Of(next.sitesFile)
	policy, err := next.policy(r.bound, r.out)
	if err != nil {
		return err
	}
	if err := r.table.Reconfigure(next.routes); err != nil {
		return err
	}
	r.settings, r.sitesRead = next, sitesRead
	r.certificate.Store(certificate)
	r.server.Reload(policy)
	return nil
}

// reloadSites leaves the config file alone, since its editor may not have finished.
func (r *runningISP) reloadSites() error {
	policy, err := r.loadPolicy()
	if err == nil {
		r.server.Reload(policy)
	}
	return err
}

func (r *runningISP) loadPolicy() (*isp.Policy, error) {
	r.sitesRead = watch.Of(r.settings.sitesFile)
	return r.settings.policy(r.bound, r.out)
}
