package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"hither/internal/server/isp"
	"hither/internal/server/isp/routes"
	"hither/internal/store"
)

func newISPCommand(out *output) *cobra.Command { return new(ispFlags).command(out) }

func (f *ispFlags) command(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "isp",
		Short: "Tell a network's hosts where they are, and what each peer costs",
		Long: `Tell a network's hosts where they are, and what each peer costs.

It rates addresses by the network's BGP routes, and serves the costs over ALTO
(RFC 7285), with the directory at /directory. It can also answer localization.ep2p
in DNS, or write those records for a name server that is already there.

It answers only the --local prefixes and its own machine. A host learns its own area
and PoP, and no one else's. /healthz and /metrics show how it is doing. SIGHUP
reloads the config file and the files that it names, without a gap.`,
		Example: `  hither isp --listen :8181 --local 198.51.100.0/24 --rib rib.mrt.gz
  hither isp --local 198.51.100.0/24 --bgp 198.51.100.1 --bgp-as 64500 \
    --sites sites.csv --dns-listen 198.51.100.2:53 --ally 'as64501 type=audio'
  hither isp --config isp.toml --check
  hither isp --config isp.toml --records unbound --records-dir /etc/unbound`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd, out) },
	}
	cmd.Flags().SortFlags = false
	f.register(cmd.Flags())
	return cmd
}

func (f *ispFlags) run(cmd *cobra.Command, out *output) error {
	s, err := f.settings(slog.New(newNoteHandler(out, f.verbose)))
	switch {
	case err != nil:
		return err
	case f.check:
		return s.check(out)
	case f.records != "":
		return s.writeRecords(f.records, f.recordsDir, out)
	}
	return (&runningISP{cmd: cmd, out: out, settings: s}).serve(cmd.Context())
}

func (s ispSettings) check(out *output) error {
	if _, err := s.policy(s.ports, out); err != nil {
		return err
	}
	if _, err := s.certificate(); err != nil {
		return err
	}
	if err := routes.Check(s.routes); err != nil {
		return err
	}
	return out.print(checked{Event: "checked"})
}

func (s ispSettings) writeRecords(format, dir string, out *output) error {
	policy, err := s.policy(ispPorts{}, out) // no server is to run here, so only --url names one
	if err != nil {
		return err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	written := recordsWritten{Event: "records"}
	for _, file := range recordFormats[format](policy, dir) {
		if err := store.WriteFile(file.Path, file.Data, true); err != nil {
			return err
		}
		written.Include, written.Files = file.Path, append(written.Files, file.Path)
	}
	return out.print(written)
}

func (r *runningISP) serve(ctx context.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // before a long load, which it would otherwise end
	defer signal.Stop(hangups)
	go routes.LimitGarbage(ctx)
	certificate, err := r.settings.certificate()
	if err != nil {
		return err
	}
	r.certificate.Store(certificate)
	sockets, err := r.listen()
	defer closeSockets(sockets)
	if err != nil {
		return err
	}
	policy, err := r.loadPolicy()
	if err != nil {
		return err
	}
	if r.table, err = routes.Open(r.settings.routes); err != nil {
		return err
	}
	defer r.table.Close()
	r.server = isp.New(r.table, policy, r.settings.routes.Log)

	started := listening{Event: "listening", Address: r.bound.http.String(), URL: cmp.Or(policy.URL, r.bound.url(netip.MustParseAddr("127.0.0.1")))}
	if r.bound.dns.IsValid() {
		started.DNS = r.bound.dns.String()
	}
	if err := r.out.print(started); err != nil {
		return err
	}
	ended := make(chan error)
	go func() { ended <- r.server.Serve(ctx, sockets) }()
	return r.follow(hangups, ended)
}

// listen opens the sockets, and notes the ports that they got. After an error the
// caller must still close them.
func (r *runningISP) listen() (sockets isp.Sockets, err error) {
	r.bound = r.settings.ports
	if sockets.HTTP, err = net.Listen("tcp", r.bound.http.String()); err != nil {
		return sockets, fmt.Errorf("%w; choose another with --listen", err)
	}
	r.bound.http = withPortOf(r.bound.http, sockets.HTTP)
	if r.bound.secure {
		sockets.TLS = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return r.certificate.Load(), nil }}
	}
	if !r.bound.dns.IsValid() {
		return sockets, nil
	}
	if sockets.DNSOverTCP, err = net.Listen("tcp", r.bound.dns.String()); err == nil {
		r.bound.dns = withPortOf(r.bound.dns, sockets.DNSOverTCP)
		sockets.DNSOverUDP, err = net.ListenPacket("udp", r.bound.dns.String())
	}
	switch {
	case errors.Is(err, os.ErrPermission):
		return sockets, fmt.Errorf("%w; grant CAP_NET_BIND_SERVICE, or choose a port above 1023 with --dns-listen", err)
	case err != nil:
		return sockets, fmt.Errorf("%w; choose another with --dns-listen", err)
	}
	return sockets, nil
}

func closeSockets(sockets isp.Sockets) {
	for _, socket := range []io.Closer{sockets.HTTP, sockets.DNSOverTCP, sockets.DNSOverUDP} {
		if socket != nil {
			socket.Close()
		}
	}
}

// listening reports that a server answers.
type listening struct {
	Event   string `json:"event"`
	Address string `json:"address"`
	URL     string `json:"url"`
	DNS     string `json:"dns"` // empty if it answers none
}

func (l listening) String() string {
	if l.DNS == "" {
		return "Serving ALTO at " + l.URL
	}
	return fmt.Sprintf("Serving ALTO at %s, and DNS on %s", l.URL, l.DNS)
}

type checked struct {
	Event string `json:"event"`
}

func (checked) String() string { return "The configuration is good" }

type recordsWritten struct {
	Event   string   `json:"event"`
	Include string   `json:"include"`
	Files   []string `json:"files"`
}

func (r recordsWritten) String() string {
	return fmt.Sprintf("Wrote the records; have the name server include %q", r.Include)
}
