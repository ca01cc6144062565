package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// statusSetupFailed is the exit status by which the isolated process says that it cannot set
// up its namespaces. That happens where a security module grants namespaces, but no rights in
// them.
const statusSetupFailed = 125

// runIsolated runs this program again in new namespaces, with one more environment variable.
// An error means that the program did none of its work.
func runIsolated(variable string) (status int, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	cmd := exec.CommandContext(ctx, self, os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), variable), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID,
		Pdeathsig:  syscall.SIGKILL,
	}
	if os.Geteuid() != 0 {
		addUserNamespace(cmd.SysProcAttr)
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		return 0, err
	}
	switch status := cmd.ProcessState.ExitCode(); status {
	case statusSetupFailed:
		return 0, errors.New("they cannot be set up")
	// A signal ended it.
	case -1:
		return 1, nil
	default:
		return status, nil
	}
}

// addUserNamespace adds a user namespace, in which an ordinary user may manage the other
// namespaces. We keep our user ID there, because as root opentracker would try to switch to a
// user that is not mapped.
func addUserNamespace(attr *syscall.SysProcAttr) {
	attr.Cloneflags |= unix.CLONE_NEWUSER
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_SYS_ADMIN}
}

// runInside prepares the namespaces that runIsolated made, and calls run.
func runInside(run func() int) int {
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	// The old /proc shows the process IDs of the outer namespace.
	if err == nil {
		err = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	}
	if err == nil {
		err = errors.Join(bringUpLoopback(), replaceResolver())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "in the new namespaces:", err)
		return statusSetupFailed
	}
	return run()
}

// replaceResolver makes SystemResolver the only one that programs know.
func replaceResolver() error {
	ours := filepath.Join(os.Getenv(dirVariable), "resolv.conf")
	if err := os.WriteFile(ours, []byte("nameserver "+SystemResolver.String()+"\n"), 0o644); err != nil {
		return err
	}
	if err := unix.Mount(ours, "/etc/resolv.conf", "", unix.MS_BIND, ""); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// openTunnel makes a device that hands us the IP packets routed to it.
func openTunnel(name string) (io.ReadWriteCloser, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), name), nil
}

// bringUpLoopback uses system calls, so that the tests of Hither alone do not need the ip
// program.
func bringUpLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}

// The main thread is locked to main, so that unshareNetwork never runs on it. /proc/net shows
// that thread's namespace, and Go never ends that thread, so the namespace would never be
// removed.
func init() { runtime.LockOSThread() }

// unshareNetwork ties the calling goroutine to its thread for good, and moves
// that thread to a new network namespace. It returns the thread's ID.
func unshareNetwork() (thread int, err error) {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return 0, err
	}
	return unix.Gettid(), bringUpLoopback()
}

func mountMemory(dir string, size int64) (unmount func() error, err error) {
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d", size)); err != nil {
		return nil, fmt.Errorf("cannot mount a tmpfs on %s: %w", dir, err)
	}
	return func() error { return unix.Unmount(dir, unix.MNT_DETACH) }, nil
}

// FreeSpace returns how many bytes are free in the file system that holds dir.
func FreeSpace(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return int64(stat.Bavail) * stat.Bsize, err
}
