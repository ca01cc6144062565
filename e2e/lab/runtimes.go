package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// These are the packages of the programs that pull images.
var (
	ContainerdPackage = Package{"containerd", onPath("ctr")}
	PodmanPackage     = Package{"podman", onPath("podman")}
	SkopeoPackage     = Package{"skopeo", onPath("skopeo")}
)

// containerdConfig keeps containerd in its home, and leaves out what would look beyond it.
const containerdConfig = `version = 2
root = "%[1]s/root"
state = "%[1]s/state"
disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
grpc.address = "%[1]s/socket"
`

// A Containerd is a running containerd.
type Containerd struct {
	*Process
	home string
}

// StartContainerd starts containerd, and waits until it serves. It needs root. Its socket goes in home,
// whose path must therefore be short. The caller must Kill it.
func (h Host) StartContainerd(ctx context.Context, home string) (*Containerd, error) {
	config := filepath.Join(home, "config.toml")
	if err := os.WriteFile(config, fmt.Appendf(nil, containerdConfig, home), 0o644); err != nil {
		return nil, err
	}
	p, err := h.startAndAwait(ctx, confine(exec.Command("containerd", "-c", config), home), "successfully booted")
	return &Containerd{p, home}, err
}

// Ctr returns a command of containerd's client.
func (c *Containerd) Ctr(args ...string) *exec.Cmd {
	return confine(exec.Command("ctr", append([]string{"-a", filepath.Join(c.home, "socket")}, args...)...), c.home)
}

// ContentPath returns the file in which containerd keeps a manifest or a blob.
func (c *Containerd) ContentPath(d Descriptor) string {
	return filepath.Join(c.home, "root/io.containerd.content.v1.content/blobs/sha256", d.Hex())
}

// Podman returns a podman command that keeps its images in home, whose path must be short, and reads
// home/.config/containers. It needs root.
func Podman(home string, args ...string) *exec.Cmd {
	own := []string{
		"--root", home + "/images", "--runroot", home + "/run", "--tmpdir", home + "/tmp", "--network-config-dir", home + "/networks",
		"--storage-driver", "vfs", "--cgroup-manager", "cgroupfs", "--events-backend", "none",
	}
	return withLogins(confine(exec.Command("podman", append(own, args...)...), home), home)
}

// Skopeo returns a skopeo command that reads home/.config/containers.
func Skopeo(home string, args ...string) *exec.Cmd {
	return withLogins(confine(exec.Command("skopeo", append([]string{"--insecure-policy"}, args...)...), home), home)
}

// withLogins keeps what podman login saves in home. For root it would go to a folder that all tests share.
func withLogins(cmd *exec.Cmd, home string) *exec.Cmd {
	cmd.Env = append(cmd.Env, "REGISTRY_AUTH_FILE="+filepath.Join(home, "auth.json"))
	return cmd
}
