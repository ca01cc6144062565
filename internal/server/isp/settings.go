package isp

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"

	"hither/internal/base/atomicfile"
	"hither/internal/locate"
	"hither/internal/server/isp/routes"
)

// Settings is everything that an operator says about a server. It names files that have not been read yet.
type Settings struct {
	Ports  Ports
	Routes routes.Config
	// Server is the policy without its Sites, which come from SitesFile.
	Server Config

	SitesFile         string // empty for none
	CertFile, KeyFile string // used only if Ports.TLS is set

	// Notef shows the operator a line about a reload, or about a setting that looks like a mistake.
	Notef func(format string, args ...any)
}

// Ports says where and how a server listens. A reload cannot change it.
type Ports struct {
	HTTP netip.AddrPort
	DNS  netip.AddrPort // the zero value for no DNS
	TLS  bool
}

// directoryURL returns the URL of the ALTO directory. If the server listens on every address,
// the URL names fallback. The result is empty if fallback is not a single address either.
func (p Ports) directoryURL(fallback netip.Addr) string {
	addr, scheme := p.HTTP.Addr(), "http"
	if addr.IsUnspecified() {
		addr = fallback
	}
	if !addr.IsValid() || addr.IsUnspecified() {
		return ""
	}
	if p.TLS {
		scheme = "https"
	}
	return (&url.URL{Scheme: scheme, Host: netip.AddrPortFrom(addr, p.HTTP.Port()).String(), Path: DirectoryPath}).String()
}

// Check reads every file that the settings name, and returns the first error. It opens no socket.
func (s Settings) Check() error {
	if _, err := s.loadPolicy(s.Ports); err != nil {
		return err
	}
	if _, err := s.loadCertificate(); err != nil {
		return err
	}
	return routes.Check(s.Routes)
}

// WriteRecords writes the DNS records into dir, for a name server that the ISP already runs.
// It returns the paths of the files. The last is the one for the name server to include.
func (s Settings) WriteRecords(format RecordFormat, dir string) (paths []string, err error) {
	// This process will not serve ALTO, so the records name a server only if the operator gave its URL.
	policy, err := s.loadPolicy(Ports{})
	if err != nil {
		return nil, err
	}
	dir, err = filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	for _, file := range format(policy, dir) {
		if err := atomicfile.Write(file.Path, file.Data, 0o666); err != nil {
			return nil, err
		}
		paths = append(paths, file.Path)
	}
	return paths, nil
}

// loadPolicy reads the sites file and builds the policy of a server that listens at the given
// ports. It tells the operator of any setting that looks like a mistake.
func (s Settings) loadPolicy(at Ports) (policy *Policy, err error) {
	cfg := s.Server
	if s.SitesFile != "" {
		cfg.Sites, err = locate.LoadSites(s.SitesFile)
		if err != nil {
			return nil, err
		}
	}
	if cfg.URL == "" {
		cfg.URL = at.directoryURL(at.DNS.Addr())
	}
	policy, err = NewPolicy(cfg)
	if err != nil {
		return nil, err
	}
	for _, warning := range policy.Warnings() {
		s.Notef("%s", warning)
	}
	if cfg.URL == "" && at.DNS.IsValid() {
		s.Notef("DNS will not tell hosts of this server, since --listen names no one address; give its --url")
	}
	return policy, nil
}

// loadCertificate reads the TLS certificate and its key. It returns nil for a server without TLS.
func (s Settings) loadCertificate() (*tls.Certificate, error) {
	if !s.Ports.TLS {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(s.CertFile, s.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot use --tls-cert %s with --tls-key %s: %w", s.CertFile, s.KeyFile, err)
	}
	return &pair, nil
}
