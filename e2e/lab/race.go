package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
)

// raceEnabled reports whether this program was built with the race detector. If so, hither is
// too.
func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// raceLog returns the prefix of the files in which processes report races. Exit statuses and
// output cannot be used for this, because a test may kill a process or expect it to fail.
func (l *Lab) raceLog() string { return filepath.Join(l.Dir, "race") }

// logRaces makes the processes that start after it report races to files. It also turns off
// the second that the detector sleeps at each exit.
func (l *Lab) logRaces() error { return os.Setenv("GORACE", "atexit_sleep_ms=0 log_path="+l.raceLog()) }

// reportRaces prints the races that any process had, and returns the status to exit with.
func (l *Lab) reportRaces() (status int) {
	// Glob fails only on a malformed pattern.
	reports, _ := filepath.Glob(l.raceLog() + ".*")
	for _, path := range reports {
		report, err := os.ReadFile(path)
		if err != nil {
			report = []byte(err.Error())
		}
		fmt.Fprintf(os.Stderr, "FAIL: a data race:\n%s\n", report)
		status = 1
	}
	return status
}
