//go:build unix

package cli

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// hitherProcess returns a command that runs hither in dir, and is killed if it hangs.
func hitherProcess(t *testing.T, dir string, args ...string) *exec.Cmd {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "hither", args...) // TestMain has put it on the path
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "HITHER_CONFIG="+os.DevNull, "HITHER_STATE=state", "HITHER_OFFLINE=true", "HITHER_LISTEN=127.0.0.1:0")
	return cmd
}

// deadPipe returns a pipe that is full, or whose reader has gone.
func deadPipe(t *testing.T, full bool) *os.File {
	t.Helper()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close(); w.Close() })
	if !full {
		r.Close()
		return w
	}
	raw, _ := w.SyscallConn()
	_ = raw.Write(func(fd uintptr) bool {
		for err == nil {
			_, err = syscall.Write(int(fd), []byte{'.'})
		}
		return true
	})
	return w
}

func TestADaemonOutlivesTheReaderOfItsOutput(t *testing.T) {
	t.Parallel()
	for name, full := range map[string]bool{"stuck": true, "gone": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			daemon := hitherProcess(t, dir, "daemon", "--api", "127.0.0.1:0", "--verbose")
			daemon.Stdout, daemon.Stderr = deadPipe(t, full), deadPipe(t, full)
			if err := daemon.Start(); err != nil {
				t.Fatal(err)
			}
			ended := make(chan error, 1)
			go func() { ended <- daemon.Wait() }()
			for hitherProcess(t, dir, "list").Run() != nil {
				if len(ended) > 0 {
					t.Fatalf("the daemon never answered, and ended with %v", <-ended)
				}
			}
			_ = daemon.Process.Signal(syscall.SIGTERM)
			if err := <-ended; err != nil {
				t.Errorf("after SIGTERM: %v", err)
			}
		})
	}
}

func TestAResultThatNobodyReadsEndsACommandQuietly(t *testing.T) {
	cmd := hitherProcess(t, t.TempDir(), "sim", "plan", "--example")
	notes, err := os.Create(filepath.Join(cmd.Dir, "notes"))
	if err != nil {
		t.Fatal(err)
	}
	defer notes.Close()
	cmd.Stdout, cmd.Stderr = deadPipe(t, false), notes
	err = cmd.Run()
	if said, _ := os.ReadFile(notes.Name()); endingSignal(err) != syscall.SIGPIPE || len(said) > 0 {
		t.Errorf("it ended with %v, and said %q", err, said)
	}
}

// SIGQUIT ends a Go program as a panic or a fatal error does.
func TestACrashIsNotTakenForWrongUsage(t *testing.T) {
	tracker := hitherProcess(t, t.TempDir(), "tracker")
	stdout, err := tracker.StdoutPipe()
	if err = errors.Join(err, tracker.Start()); err != nil {
		t.Fatal(err)
	}
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		t.Fatal(err)
	}
	_ = tracker.Process.Signal(syscall.SIGQUIT)
	if err := tracker.Wait(); endingSignal(err) != syscall.SIGABRT {
		t.Errorf("it ended with %v, want SIGABRT", err)
	}
}

func endingSignal(err error) syscall.Signal {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.Sys().(syscall.WaitStatus).Signal()
	}
	return 0
}
