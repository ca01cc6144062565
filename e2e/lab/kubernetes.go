package lab

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
)

// These are the packages of a cluster that has an API and no nodes of its own.
var (
	Etcd          = Package{condaForge + "etcd", onPath("etcd")}
	KubeAPIServer = Package{condaForge + "kubernetes-server", onPath("kube-apiserver")}
	Helm          = Package{condaForge + "kubernetes-helm", onPath("helm")}
)

const (
	apiServerPort = 6443
	adminToken    = "admin-of-the-lab"
	kubeconfig    = `{"apiVersion": "v1", "kind": "Config", "current-context": "lab",
"clusters": [{"name": "lab", "cluster": {"server": "https://%s", "certificate-authority": %q}}],
"users": [{"name": "admin", "user": {"token": %q}}],
"contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "admin"}}]}`
)

// A Cluster is a Kubernetes API server with RBAC, and its etcd. It has no controllers and no kubelets.
type Cluster struct {
	// Processes are etcd and the API server. The caller must Kill them.
	Processes []*Process
	// Kubeconfig is the file by which Helm acts as the cluster's administrator.
	Kubeconfig string

	addr      netip.AddrPort
	authority []byte
	client    *http.Client
}

// StartCluster starts a cluster on a host of a Network, with its files in home, and waits until it is
// ready. Even with an error, the caller must Kill its Processes.
func (h Host) StartCluster(ctx context.Context, home string) (*Cluster, error) {
	c := &Cluster{addr: netip.AddrPortFrom(h.Addr.Addr(), apiServerPort), Kubeconfig: filepath.Join(home, "kubeconfig")}
	if h.ns == nil {
		return c, ErrNoNamespaces
	}
	certificate := filepath.Join(home, "certs", "apiserver.crt") // The server makes it, and appends its authority.
	err := errors.Join(
		writeSigningKey(filepath.Join(home, "accounts.key")),
		os.WriteFile(filepath.Join(home, "tokens.csv"), []byte(adminToken+",admin,admin,system:masters\n"), 0o600),
		os.WriteFile(c.Kubeconfig, fmt.Appendf(nil, kubeconfig, c.addr, certificate, adminToken), 0o600),
	)
	if err != nil {
		return c, err
	}
	const etcd = "http://127.0.0.1:2379"
	for _, cmd := range []*exec.Cmd{
		exec.Command("etcd", "--data-dir=etcd", "--listen-client-urls="+etcd, "--advertise-client-urls="+etcd),
		exec.Command("kube-apiserver", "--etcd-servers="+etcd, "--cert-dir=certs", "--advertise-address="+c.addr.Addr().String(),
			"--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24", "--authorization-mode=RBAC", "--token-auth-file=tokens.csv",
			"--service-account-issuer=https://lab.invalid", "--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key"),
	} {
		cmd = confine(cmd, home)
		cmd.Env = append(cmd.Env, "GOGC=400") // The API server starts sooner with it.
		p, err := h.Start(cmd)
		if err != nil {
			return c, err
		}
		c.Processes = append(c.Processes, p)
	}
	if err := c.Processes[1].AwaitStderr(ctx, "Serving securely"); err != nil {
		return c, err
	}
	c.authority, err = os.ReadFile(certificate)
	if err != nil {
		return c, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(c.authority)
	c.client = &http.Client{Transport: &http.Transport{DialContext: h.Dial, TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	return c, Poll(ctx, func() bool {
		_, err := c.Call(ctx, http.MethodGet, "/readyz", "")
		return err == nil
	})
}

func writeSigningKey(path string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	der, err := x509.MarshalECPrivateKey(key)
	if err != nil {
		return err
	}
	return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}), 0o600)
}

// Call makes a request with a body of JSON, as the administrator. A PATCH is a merge patch.
func (c *Cluster) Call(ctx context.Context, method, path, body string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, fmt.Sprintf("https://%s%s", c.addr, path), bytes.NewBufferString(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+adminToken)
	req.Header.Set("Content-Type", "application/json")
	if method == http.MethodPatch {
		req.Header.Set("Content-Type", "application/merge-patch+json")
	}
	reply, err := c.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	answer, err := io.ReadAll(reply.Body)
	if reply.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%s %s: %s: %s", method, path, reply.Status, answer)
	}
	return answer, err
}

// Decode is like Call, and decodes the answer into a T.
func Decode[T any](ctx context.Context, c *Cluster, method, path, body string) (value T, err error) {
	answer, err := c.Call(ctx, method, path, body)
	if err != nil {
		return value, err
	}
	err = json.Unmarshal(answer, &value)
	return value, err
}
