package lab

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

// SeaweedFS is the package of the object store.
var SeaweedFS = Package{condaForge + "seaweedfs", onPath("weed")}

// These keys may do anything. Without them, only the objects in the folder S3Public can be read.
const (
	S3KeyID  = "lab"
	S3Secret = "lab/secret+key"
	S3Public = "models/public"
)

const s3Identities = `{"identities": [
	{"name": "lab", "credentials": [{"accessKey": %q, "secretKey": %q}], "actions": ["Admin", "Read", "List", "Write"]},
	{"name": "anonymous", "actions": ["Read:%s/*"]}
]}`

// An S3 is an object store.
type S3 struct {
	*Process
	// URL is its endpoint, with no path.
	URL string

	client  *http.Client
	sockets []string
}

// StartS3 starts SeaweedFS on a host of a Network, with its files in home, and waits until it serves. The
// caller must Kill it.
func (h Host) StartS3(ctx context.Context, home string) (*S3, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	identities := filepath.Join(home, "s3.json")
	if err := os.WriteFile(identities, fmt.Appendf(nil, s3Identities, S3KeyID, S3Secret, S3Public), 0o600); err != nil {
		return nil, err
	}
	cmd := exec.Command("weed", "server", "-dir", home, "-ip", h.Addr.Addr().String(), "-master.peers", "none", "-master.telemetry=false",
		"-master.volumeSizeLimitMB", "64", "-volume.max", "50", "-volume.minFreeSpace", "0", "-filer.localSocket", "filer.sock",
		"-s3", "-s3.config", identities, "-s3.port.iceberg", "0", "-s3.localSocket", "s3.sock")
	// Each part has a socket in /tmp that is named after its port, so labs that run at once need different ports.
	const grpcOffset = 10000
	store, port := &S3{client: &http.Client{Transport: &http.Transport{DialContext: h.Dial}}}, firstPort+rand.N(grpcOffset)
	for _, part := range []string{"master", "volume", "filer", "s3"} {
		port++
		cmd.Args = append(cmd.Args, fmt.Sprintf("-%s.port=%d", part, port))
		store.sockets = append(store.sockets, fmt.Sprintf("/tmp/seaweedfs-%s-grpc-%d.sock", part, port+grpcOffset))
	}
	store.URL = "http://" + netip.AddrPortFrom(h.Addr.Addr(), uint16(port)).String()
	cmd = confine(cmd, home)
	// By default a bucket begins with seven volumes, which take a gigabyte of memory.
	cmd.Env = append(cmd.Env, "WEED_MASTER_VOLUME_GROWTH_COPY_1=1")
	var err error
	store.Process, err = h.startAndAwait(ctx, cmd, "Start Seaweed S3 API Server")
	return store, err
}

// Kill ends the store.
func (s *S3) Kill() {
	s.Process.Kill()
	s.client.CloseIdleConnections()
	for _, socket := range s.sockets {
		_ = os.Remove(socket) // Not every version makes them.
	}
}

// Presign returns a URL that allows one method on BUCKET or BUCKET/KEY.
func (s *S3) Presign(method, path string) *url.URL {
	const hour = 3600
	u, _ := url.Parse(s.URL + "/" + s3utils.EncodePath(path)) // The path is escaped.
	return signer.PreSignV4(http.Request{Method: method, URL: u}, S3KeyID, S3Secret, "", "us-east-1", hour).URL
}

// Put makes a BUCKET, or stores an object at BUCKET/KEY. A new store may pause for 15 s before its second object.
func (s *S3) Put(ctx context.Context, path string, data []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, s.Presign(http.MethodPut, path).String(), bytes.NewReader(data))
	if err != nil {
		return err
	}
	reply, err := s.client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if cause, _ := io.ReadAll(reply.Body); reply.StatusCode != http.StatusOK {
		return fmt.Errorf("cannot put %s: %s: %s", path, reply.Status, cause)
	}
	return nil
}
