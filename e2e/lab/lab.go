// Package lab runs real BitTorrent programs on networks that have no route out. The end-to-end
// tests and the benchmarks are built on it.
//
// A Lab builds hither and isolates the process. A Network is a router with Sites, each of
// which is one subnet of Hosts, and every Host is a network namespace. A Host starts
// Processes: Hither, the stock Clients, and servers such as nginx, Redis and BIRD.
package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
)

// dirVariable is the environment variable that passes the lab's folder to the isolated
// process.
const dirVariable = "LAB_DIR"

// ErrNoNamespaces says that this system or this user cannot make namespaces.
var ErrNoNamespaces = errors.New("needs network namespaces")

// SystemResolver is where programs in an isolated lab send DNS queries. It is the first host
// of the site 10.0.53.0/24, in a Network that has such a site.
var SystemResolver = netip.MustParseAddr("10.0.53.2")

// A Lab is a fresh build of hither, and a place to run it.
type Lab struct {
	// Dir is a folder for scratch files. It is removed when the lab ends.
	Dir string
	// Isolated is true if this process has network, mount and process namespaces of its own.
	// If it has not, only hither may be run, offline and on loopback.
	Isolated bool
}

// Main builds hither, calls run, and returns the status to exit with.
//
// Where it can, it starts this program again in new namespaces and calls run only
// there, so whatever comes before Main happens twice. The kernel then ends every
// process, link and mount together with run, however that ends.
func Main(run func(*Lab) int) int { return MainWith("", run) }

// MainWith is Main with a hither that is already built, unless binary is empty.
func MainWith(binary string, run func(*Lab) int) int {
	if dir := os.Getenv(dirVariable); dir != "" && os.Getpid() == 1 {
		return runInside(func() int { return run(&Lab{Dir: dir, Isolated: true}) })
	}
	dir, err := os.MkdirTemp("", "hither-lab-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)

	l := &Lab{Dir: dir}
	// The build may fetch modules, so it must come before the process is isolated.
	if err := l.install(binary); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	if err := l.logRaces(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	status, err := runIsolated(dirVariable + "=" + dir)
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot make namespaces:", err)
		status = run(l)
	}
	return max(status, l.reportRaces())
}

// install links to binary from the lab's folder, or builds hither there if binary is empty.
func (l *Lab) install(binary string) error {
	if binary == "" {
		build := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", raceEnabled()), "-o", l.binary(), "hither/cmd/hither")
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("cannot build hither: %w\n%s", err, out)
		}
		return nil
	}
	path, err := filepath.Abs(binary)
	if err != nil {
		return err
	}
	if _, err := exec.LookPath(path); err != nil {
		return err
	}
	return os.Symlink(path, l.binary())
}

func (l *Lab) binary() string { return filepath.Join(l.Dir, "hither") }

// Command returns a hither command that sees none of the user's files or variables.
func (l *Lab) Command(home string, args ...string) *exec.Cmd {
	return confine(exec.Command(l.binary(), args...), home)
}

// confine gives cmd a home of its own, and no configuration or proxy to inherit.
func confine(cmd *exec.Cmd, home string) *exec.Cmd {
	cmd.Dir = home
	cmd.Env = []string{"HOME=" + home, "TMPDIR=" + home, "PATH=" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE")}
	return cmd
}

// LimitDescriptors makes cmd run with a hard limit of n open files.
func LimitDescriptors(cmd *exec.Cmd, n int) *exec.Cmd {
	cmd.Args = append([]string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, n), "sh", cmd.Path}, cmd.Args[1:]...)
	cmd.Path = "/bin/sh"
	return cmd
}

// Mount mounts a memory file system of size bytes on dir.
func (l *Lab) Mount(dir string, size int64) (unmount func() error, err error) {
	if !l.Isolated {
		return nil, ErrNoNamespaces
	}
	return mountMemory(dir, size)
}
