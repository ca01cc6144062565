package lab

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"
)

// clockTick is the unit of CPU time in /proc, on every platform that Go runs on.
const clockTick = 10 * time.Millisecond

var (
	// In stat, user and system time are the 12th and 13th fields after the name.
	cpuFields     = regexp.MustCompile(`^.*\)(?: \S+){11} (\d+) (\d+)`)
	residentField = regexp.MustCompile(`VmRSS:\s*(\d+) kB`)
	peakField     = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)
	heapField     = regexp.MustCompile(`RssAnon:\s*(\d+) kB`)
)

// CPU returns the time that a running process has spent, in the kernel too.
func (p *Process) CPU() (time.Duration, error) { return cpuOf(p.cmd.Process.Pid) }

// OwnCPU is CPU for this process.
func OwnCPU() (time.Duration, error) { return cpuOf(os.Getpid()) }

func cpuOf(pid int) (time.Duration, error) {
	ticks, err := sumFields(pid, "stat", cpuFields)
	return time.Duration(ticks) * clockTick, err
}

// Heap returns the bytes of anonymous memory that a running process holds. That
// leaves out mapped files, which the kernel can take back.
func (p *Process) Heap() (int64, error) {
	kib, err := sumFields(p.cmd.Process.Pid, "status", heapField)
	return kib << 10, err
}

// BytesRead returns how much the process has read, from files and sockets alike.
func (p *Process) BytesRead() (int64, error) {
	return sumFields(p.cmd.Process.Pid, "io", regexp.MustCompile(`rchar: (\d+)`))
}

// Resident returns Heap plus the mapped files, which include the binary.
func (p *Process) Resident() (int64, error) {
	kib, err := sumFields(p.cmd.Process.Pid, "status", residentField)
	return kib << 10, err
}

// PeakResident returns the most that Resident has been.
func (p *Process) PeakResident() (int64, error) {
	kib, err := sumFields(p.cmd.Process.Pid, "status", peakField)
	return kib << 10, err
}

// Descriptors returns what a running process has open, as paths and as names such as
// socket:[7].
func (p *Process) Descriptors() (open []string, err error) {
	dir := fmt.Sprintf("/proc/%d/fd/", p.cmd.Process.Pid)
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		// After an error, the descriptor has just been closed.
		if target, err := os.Readlink(dir + entry.Name()); err == nil {
			open = append(open, target)
		}
	}
	return open, err
}

// sumFields adds up the numbers that fields captures in a file of /proc.
func sumFields(pid int, file string, fields *regexp.Regexp) (sum int64, err error) {
	path := fmt.Sprintf("/proc/%d/%s", pid, file)
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	match := fields.FindStringSubmatch(string(text))
	if match == nil {
		return 0, fmt.Errorf("%s does not match %s", path, fields)
	}
	for _, digits := range match[1:] {
		n, err := strconv.ParseInt(digits, 10, 64)
		if err != nil {
			return 0, err
		}
		sum += n
	}
	return sum, nil
}
