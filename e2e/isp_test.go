//go:build unix

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"hither/e2e/lab"
	"hither/internal/wire/alto"
	"hither/internal/wire/ep2p"
)

// popsFile has a name that would end a string in a name server's configuration.
const popsFile = `10.1.1.0/24,as64500/1/7
10.1.2.0/24,"as64500/north/l'""aquila"" \é"
10.1.3.0/25,as64500/south/rome
10.1.3.128/25,as64500/south/bari
`

// oddSite is that name as package dns shows it.
const oddSite = `as64500/north/l'\"aquila\" \\\195\169`

// A popNetwork has a host in each /24 of popsFile, and one outside.
type popNetwork struct {
	scene
	server, resolver, numbered, odd, rome, outsider lab.Host
	flags                                           []string
}

func newPopNetwork(t *testing.T) popNetwork {
	p := popNetwork{scene: newScene(t, lab.IPRoute, lab.Unbound)}
	network := p.network()
	for prefix, hosts := range map[string][]*lab.Host{
		"10.1.0.0/24": {&p.server, &p.resolver}, "10.1.1.0/24": {&p.numbered}, "10.1.2.0/24": {&p.odd},
		"10.1.3.0/24": {&p.rome}, "10.9.0.0/24": {&p.outsider},
	} {
		site := p.site(network, prefix)
		for _, host := range hosts {
			*host = p.host(site, 0)
		}
	}
	sites := filepath.Join(p.TempDir(), "sites.csv")
	p.write(sites, []byte(popsFile))
	p.flags = []string{"isp", "--json", "--local", "10.1.0.0/16", "--sites", sites, "--ally", "as64501 type=audio"}
	return p
}

func (p popNetwork) startUnbound(config string) {
	p.Helper()
	process, err := p.resolver.StartUnbound(p.ctx, p.TempDir(), config)
	p.check(err)
	p.adopt(process, "")
}

// expect asks for the records of ep2p.Name. want is the response code, followed by the
// records' data in sorted order.
func (p popNetwork) expect(from lab.Host, network string, to lab.Host, kind uint16, want string) {
	p.Helper()
	answer, err := from.Query(p.ctx, network, to, new(dns.Msg).SetQuestion(ep2p.Name, kind))
	p.check(err)
	got := []string{dns.RcodeToString[answer.Rcode]}
	for _, record := range answer.Answer {
		got = append(got, dns.Field(record, 1))
	}
	slices.Sort(got[1:])
	if strings.Join(got, "; ") != want {
		p.Errorf("%s asked %s and got %q, want %q", from.Addr.Addr(), to.Addr.Addr(), got, want)
	}
}

func TestDNSBehindUnbound(t *testing.T) {
	p := newPopNetwork(t)
	process, err := p.server.Start(theLab.Command(p.TempDir(), append(p.flags,
		"--listen", ":8181", "--dns-listen", p.server.DNS().String(), "--trusted-resolver", p.resolver.Addr.Addr().String())...))
	p.check(err)
	server := p.adopt(process, "")
	server.event("listening")
	p.startUnbound(fmt.Sprintf(`server:
	module-config: "subnetcache validator iterator"
	send-client-subnet: %[1]s
	domain-insecure: "ep2p"
stub-zone:
	name: "ep2p"
	stub-addr: %[1]s
`, p.server.Addr.Addr()))

	url := fmt.Sprintf("isp=http://%s:8181/directory", p.server.Addr.Addr())
	at := func(site string) string {
		return "NOERROR; ally=as64501 priority=1 type=audio; " + url + "; site=" + site
	}
	p.expect(p.rome, "udp", p.server, dns.TypeTXT, at("as64500/south/rome"))
	p.expect(p.odd, "tcp", p.server, dns.TypeTXT, at(oddSite))
	p.expect(p.outsider, "udp", p.server, dns.TypeTXT, "REFUSED")

	throughResolver := func() {
		p.expect(p.outsider, "udp", p.resolver, dns.TypeTXT, "NOERROR; "+url)
		p.expect(p.outsider, "udp", p.resolver, dns.TypeA, "NOERROR")
		p.expect(p.numbered, "udp", p.resolver, dns.TypeTXT, at("as64500/1/7"))
		p.expect(p.numbered, "udp", p.resolver, dns.TypeA, "NOERROR; 0.0.251.244; 0.1.0.7")
		p.expect(p.odd, "udp", p.resolver, dns.TypeTXT, at(oddSite))
		p.expect(p.odd, "udp", p.resolver, dns.TypeA, "NOERROR; 0.0.0.0; 0.0.251.244")
		// Its /24 holds two PoPs, so only the area is given.
		p.expect(p.rome, "udp", p.resolver, dns.TypeTXT, at("as64500/south"))
	}
	throughResolver()
	p.check(server.Signal(syscall.SIGTERM))
	server.exits(0)
	// The server has gone, so these come from the resolver's cache.
	throughResolver()
}

func TestRecordsInUnbound(t *testing.T) {
	p := newPopNetwork(t)
	dir := p.TempDir()
	p.command(append(p.flags, "--records", "unbound", "--records-dir", dir, "--url", "https://alto.example.net")...).exits(0)
	p.startUnbound(fmt.Sprintf("server:\n\tlocal-zone: \".\" refuse\ninclude-toplevel: %q\n", filepath.Join(dir, "hither-unbound.conf")))

	const at = "NOERROR; ally=as64501 priority=1 type=audio; isp=https://alto.example.net/directory; site="
	p.expect(p.rome, "udp", p.resolver, dns.TypeTXT, at+"as64500/south/rome")
	p.expect(p.odd, "udp", p.resolver, dns.TypeTXT, at+oddSite)
	p.expect(p.server, "udp", p.resolver, dns.TypeTXT, at+"as64500")
	p.expect(p.numbered, "udp", p.resolver, dns.TypeA, "NOERROR; 0.0.251.244; 0.1.0.7")
	p.expect(p.numbered, "udp", p.resolver, dns.TypeAAAA, "NOERROR")
	p.expect(p.outsider, "udp", p.resolver, dns.TypeTXT, "REFUSED")
}

// An altoServer is hither isp on loopback.
type altoServer struct {
	peer
	base   string
	client *http.Client
}

func (s scene) serveALTO(flags ...string) altoServer {
	s.Helper()
	p := s.command(append([]string{"isp", "--json", "--listen", "127.0.0.1:0"}, flags...)...)
	p.event("listening")
	var listening struct{ URL string }
	s.check(json.Unmarshal([]byte(p.Stdout.String()), &listening))
	return altoServer{p, strings.TrimSuffix(listening.URL, "/directory"), &http.Client{Transport: new(http.Transport)}}
}

// shows returns an error unless the resource at path contains want. For the properties
// resource, it asks for our own site.
func (a altoServer) shows(path, want string) error {
	var response *http.Response
	var err error
	if path == propertiesPath {
		body := `{"properties":["` + alto.PropertySite + `"],"endpoints":["ipv4:127.0.0.1"]}`
		response, err = a.client.Post(a.base+path, alto.MediaEndpointPropParams, strings.NewReader(body))
	} else {
		response, err = a.client.Get(a.base + path)
	}
	if err != nil {
		return err
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || !strings.Contains(string(got), want)) {
		err = fmt.Errorf("%s gives %s and %.500s, want %s", path, response.Status, got, want)
	}
	return err
}

const propertiesPath = "/endpointprop/lookup"

func TestISPReloadsWithoutAGap(t *testing.T) {
	s := newScene(t)
	dir := s.TempDir()
	config, sites := filepath.Join(dir, "isp.toml"), filepath.Join(dir, "sites.csv")
	s.write(config, []byte("[isp]\nally = ['as64501']\npublish-map = true\nrate-limit = 0.01\n"))
	s.write(sites, []byte("127.0.0.0/8,as64500/north/turin\n"))
	a := s.serveALTO("--config", config, "--sites", sites, "--local", "127.0.0.0/8", "--rate-limit", "0")

	// A client keeps asking during all the reloads, and every request must succeed. The pause
	// between its requests only leaves the server some processor time.
	const requestGap = time.Millisecond
	var asking sync.WaitGroup
	stop := make(chan struct{})
	defer asking.Wait()
	defer close(stop)
	asking.Go(func() {
		for {
			select {
			case <-stop:
				return
			case <-time.After(requestGap):
			}
			if err := a.shows(propertiesPath, "as64500/"); err != nil {
				s.Error(err)
				return
			}
		}
	})
	reload := func(content, note string) {
		s.write(config, []byte(content))
		s.check(a.Signal(syscall.SIGHUP))
		a.awaitStderr(note)
	}
	s.check(a.shows("/networkmap", "turin"))
	reload("[isp]\nally = ['as64502']\nrate-limit = 0.01\n", "reloaded the configuration")
	// A key that was removed is back at its default.
	s.check(a.shows("/networkmap", `"local":`))
	s.check(a.shows("/allies", `["as64502 priority=1"]`))

	reload("[isp]\nally = ['as64503']\nrib = ['absent.mrt']\n", "absent.mrt")
	reload("[isp]\nally = ['as64503']\ndns-listen = '127.0.0.1:0'\n", "needs a restart")
	reload("[isp]\nalley = ['as64503']\n", "isp.toml line 2")
	s.check(a.shows("/allies", "as64502"))
	s.check(a.shows("/healthz", "isp.toml line 2"))

	s.write(sites, []byte("127.0.0/8,as64500/south/rome\n"))
	a.awaitStderr("sites.csv line 1")
	s.check(a.shows(propertiesPath, "turin"))
	s.check(a.shows("/metrics", "hither_isp_reload_ok 0"))
	s.write(sites, []byte("127.0.0.0/8,as64500/south/rome\n"))
	a.awaitStderr("reloaded " + sites)
	s.check(a.shows(propertiesPath, "rome"))
	// That file is still not in service.
	s.check(a.shows("/healthz", "isp.toml line 2"))

	s.write(sites, []byte("127.0.0.0/8,as64500/south/bari\n"))
	reload("[isp]\nrib = ['gone.mrt']\n", "gone.mrt")
	// A failed reload of the configuration must not make the server miss the edit of the sites.
	s.eventually(func() error { return a.shows(propertiesPath, "bari") })
	s.write(config, nil)
	s.check(a.Signal(syscall.SIGHUP))
	s.eventually(func() error { return a.shows("/metrics", "hither_isp_reload_ok 1") })
}

func TestISPRenewsItsCertificate(t *testing.T) {
	s := newScene(t)
	path := filepath.Join(s.TempDir(), "alto.pem")
	issue := func() *http.Client {
		public, private, err := ed25519.GenerateKey(rand.Reader)
		s.check(err)
		template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
		certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		s.check(err)
		key, err := x509.MarshalPKCS8PrivateKey(private)
		s.check(err)
		chain, roots := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), x509.NewCertPool()
		roots.AppendCertsFromPEM(chain)
		s.write(path, append(chain, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...))
		return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	}
	first := issue()
	a := s.serveALTO("--local", "10.0.0.0/8", "--tls-cert", path, "--tls-key", path)
	a.client = first
	s.check(a.shows("/directory", `"uri":"https://127.0.0.1:`))

	a.client = issue()
	if a.shows("/directory", "") == nil {
		t.Error("a client that trusts only the new certificate accepts the old")
	}
	s.check(a.Signal(syscall.SIGHUP))
	a.awaitStderr("reloaded")
	s.check(a.shows("/directory", "endpoint-cost"))
}
