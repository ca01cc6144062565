// Package kubenode finds the place of a Kubernetes node, from inside one of its pods.
//
// Before version 1.35, Kubernetes gives a pod none of its node's labels. So the package asks the API
// server, for which the pod's service account needs the right to get nodes.
package kubenode

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"hither/internal/core/place"
)

const (
	// AccountDir is where a pod has its service account's token, and the cluster's certificate.
	AccountDir = "/var/run/secrets/kubernetes.io/serviceaccount"

	regionLabel = "topology.kubernetes.io/region"
	zoneLabel   = "topology.kubernetes.io/zone"
	// unlabelled stands for a missing label. The nodes of a cluster with no zones are thus mates.
	unlabelled = "default"
	// uninitialized is the taint that a new node has until its cloud has given it those labels.
	uninitialized = "node.cloudprovider.kubernetes.io/uninitialized"

	// maxNode is above the largest object that Kubernetes stores.
	maxNode        = 4 << 20
	requestTimeout = 10 * time.Second
)

// ErrNotYet is wrapped by an error that should pass by itself. A pod that tolerates every taint starts
// before its node has labels, and before the node can reach the API server's address.
var ErrNotYet = errors.New("not yet")

// A Cluster is an API server, as one pod may call it.
type Cluster struct {
	address, token string
	client         *http.Client
}

// Open returns the cluster whose API server is at HOST:PORT. The folder is that of a service account.
func Open(address, accountDir string, dial func(ctx context.Context, network, address string) (net.Conn, error)) (*Cluster, error) {
	token, errToken := os.ReadFile(filepath.Join(accountDir, "token"))
	certificates, errCertificates := os.ReadFile(filepath.Join(accountDir, "ca.crt"))
	if err := cmp.Or(errToken, errCertificates); err != nil {
		return nil, fmt.Errorf("the pod has no service account to ask for its node's labels with: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("%s holds no certificate", filepath.Join(accountDir, "ca.crt"))
	}
	transport := &http.Transport{DialContext: dial, TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	return &Cluster{address, strings.TrimSpace(string(token)), &http.Client{Transport: transport, Timeout: requestTimeout}}, nil
}

type node struct {
	Metadata struct {
		Labels map[string]string `json:"labels"`
	} `json:"metadata"`
	Spec struct {
		Taints []taint `json:"taints"`
	} `json:"spec"`
}

type taint struct {
	Key string `json:"key"`
}

// Place returns NETWORK/REGION/ZONE for the node of this name.
func (c *Cluster) Place(ctx context.Context, network, name string) (place.Place, error) {
	n, err := c.get(ctx, name)
	if err != nil {
		return place.Place{}, err
	}
	region, zone := n.Metadata.Labels[regionLabel], n.Metadata.Labels[zoneLabel]
	if (region == "" || zone == "") && slices.Contains(n.Spec.Taints, taint{uninitialized}) {
		return place.Place{}, fmt.Errorf("node %q has %w been given its region and zone by its cloud", name, ErrNotYet)
	}
	return place.Parse(network + "/" + cmp.Or(region, unlabelled) + "/" + cmp.Or(zone, unlabelled))
}

func (c *Cluster) get(ctx context.Context, name string) (n node, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+c.address+"/api/v1/nodes/"+url.PathEscape(name), nil)
	if err != nil {
		return n, err
	}
	req.Header.Set("Authorization", "Bearer "+c.token)
	reply, err := c.client.Do(req)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return n, err
	}
	if err != nil {
		return n, fmt.Errorf("the API server has %w answered: %w", ErrNotYet, err)
	}
	defer reply.Body.Close()
	switch status := reply.StatusCode; {
	case status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		return n, fmt.Errorf("the API server is %w ready: it answered HTTP %d", ErrNotYet, status)
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return n, fmt.Errorf("the API server answered HTTP %d for node %q; give the pod's service account a ClusterRole that may get nodes", status, name)
	case status != http.StatusOK:
		return n, fmt.Errorf("the API server answered HTTP %d for node %q", status, name)
	}
	if err := json.NewDecoder(io.LimitReader(reply.Body, maxNode)).Decode(&n); err != nil {
		return n, fmt.Errorf("cannot read what the API server says of node %q: %w", name, err)
	}
	return n, nil
}
