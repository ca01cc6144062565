package lab

import (
	"fmt"
	"os/exec"
	"strings"
)

// A namespace is a network namespace, held open by a thread that lives in it.
// Sockets and processes that the thread makes belong to the namespace, so it needs
// no name or mount. The nil namespace is the one that this process started in.
type namespace struct {
	thread int
	calls  chan func()
}

func newNamespace() (*namespace, error) {
	ns := &namespace{calls: make(chan func())}
	made := make(chan error)
	go func() {
		var err error
		ns.thread, err = unshareNetwork()
		made <- err
		if err != nil {
			return
		}
		for call := range ns.calls {
			call()
		}
	}()
	if err := <-made; err != nil {
		return nil, fmt.Errorf("cannot make a network namespace: %w", err)
	}
	return ns, nil
}

// do calls f in the namespace. Goroutines that f starts are outside it.
func (ns *namespace) do(f func() error) error {
	if ns == nil {
		return f()
	}
	result := make(chan error)
	ns.calls <- func() { result <- f() }
	return <-result
}

// run runs a command line in the namespace. No argument can hold a space.
func (ns *namespace) run(line string) (output []byte, err error) {
	words := strings.Fields(line)
	err = ns.do(func() (err error) {
		output, err = exec.Command(words[0], words[1:]...).CombinedOutput()
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", line, err, output)
	}
	return output, nil
}

// configure runs command lines in order, up to the first that fails.
func (ns *namespace) configure(lines ...string) error {
	for _, line := range lines {
		if _, err := ns.run(line); err != nil {
			return err
		}
	}
	return nil
}

// close releases the namespace, which the kernel removes once its processes have ended.
func (ns *namespace) close() { close(ns.calls) }
