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

// statusUnfit is how the sealed process says that its namespaces are of no use,
// as where a security module grants them but no rights in them.
const statusUnfit = 125

// runSealed runs this program again in new namespaces, with one more variable.
// An error means that it did none of its work.
func runSealed(variable string) (status int, err error) {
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
		asUser(cmd.SysProcAttr)
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		return 0, err
	}
	switch status := cmd.ProcessState.ExitCode(); status {
	case statusUnfit:
		return 0, errors.New("they cannot be set up")
	case -1: // ended by a signal
		return 1, nil
	default:
		return status, nil
	}
}

// asUser adds a user namespace, in which we may manage the others. We keep our
// ID there: as root, opentracker would try to become a user that is not mapped.
func asUser(attr *syscall.SysProcAttr) {
	attr.Cloneflags |= unix.CLONE_NEWUSER
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_SYS_ADMIN}
}

// inside prepares the namespaces that runSealed made, and calls run.
func inside(run func() int) int {
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	if err == nil { // the old /proc numbers processes as the outside does
		err = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	}
	if err == nil {
		err = errors.Join(raiseLoopback(), replaceResolver())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "in the new namespaces:", err)
		return statusUnfit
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

// raiseLoopback needs no ip program, which the tests of Hither alone do without.
func raiseLoopback() error {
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

// The main thread stays with main, so that unshareNetwork never gets it: /proc/net
// shows that thread's namespace, and Go never ends it, so the namespace would last.
func init() { runtime.LockOSThread() }

// unshareNetwork ties the calling goroutine to its thread for good, and moves
// that thread to a new network namespace. It returns the thread's ID.
func unshareNetwork() (thread int, err error) {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return 0, err
	}
	return unix.Gettid(), raiseLoopback()
}

func mountMemory(dir string, size int64) (unmount func() error, err error) {
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d", size)); err != nil {
		return nil, fmt.Errorf("cannot mount a tmpfs on %s: %w", dir, err)
	}
	return func() error { return unix.Unmount(dir, unix.MNT_DETACH) }, nil
}

// Room returns how many bytes are free in the file system that holds dir.
func Room(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return int64(stat.Bavail) * stat.Bsize, err
}
