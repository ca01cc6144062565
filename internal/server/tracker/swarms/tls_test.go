package swarms

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestTLS(t *testing.T) {
	t.Parallel()
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	self := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	file := filepath.Join(t.TempDir(), "redis.pem")
	check(t, os.WriteFile(file, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, self, self, public, private))}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})...), 0o600))
	addr := loopback().Addr
	startRedis(t, loopback(), "--tls-port", strconv.Itoa(int(addr.Port())), "--tls-cert-file", file, "--tls-key-file", file, "--tls-auth-clients", "no")

	cfg, c := config(), &clock{}
	cfg.Redis = "rediss://" + addr.String()
	if _, err := Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "SSL_CERT_FILE") {
		t.Errorf("with a certificate that nobody vouches for: %v", err)
	}
	cfg.Redis += "?skip_verify=true"
	start(t, cfg, c).announce(leecher(1, 1, "a"))
	start(t, cfg, c).awaitPeers(t, 1)
}
