package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"time"

	"hither/internal/base/text"
)

// A result is something that a command reports. With --json its exported fields
// are printed. Otherwise String is, which must pass text from strangers through
// text.Printable.
type result interface{ String() string }

// output is where commands print. It is safe for concurrent use.
type output struct {
	json           bool
	stdout, stderr io.Writer
	streams        *streams  // It is nil unless stdout and stderr are the process's own.
	terminal       *terminal // It is nil unless standard error is a terminal that can redraw.
	// Each stream has a lock of its own, since a result may wait long for its reader.
	printing, noting sync.Mutex
}

// print writes r to standard output.
func (o *output) print(r result) (err error) {
	o.printing.Lock()
	defer o.printing.Unlock()
	if o.json {
		encoder := json.NewEncoder(o.stdout)
		encoder.SetEscapeHTML(false) // Magnet links are full of ampersands.
		err = encoder.Encode(r)
	} else {
		_, err = fmt.Fprintln(o.stdout, r)
	}
	return printFailure(err)
}

// printFailure words an error of standard output. It returns nil for nil.
func printFailure(err error) error {
	if err != nil {
		return fmt.Errorf("cannot print the result: %w", err)
	}
	return nil
}

func printAll[R result](o *output, results []R) error {
	for _, r := range results {
		if err := o.print(r); err != nil {
			return err
		}
	}
	return nil
}

// notef writes one line for a person to standard error, made safe for a terminal.
func (o *output) notef(format string, args ...any) {
	o.noting.Lock()
	defer o.noting.Unlock()
	fmt.Fprintln(o.stderr, text.Printable(fmt.Sprintf(format, args...)))
}

// progressInterval keeps quick work silent, and a log of slow work short.
const progressInterval = 5 * time.Second

// progressLines returns a callback, for one caller at a time, that now and then
// notes a line such as "hashed 1.0 GiB of 4.0 GiB".
func (o *output) progressLines(verb string) func(done, total int64) {
	last := time.Now()
	return func(done, total int64) {
		if time.Since(last) >= progressInterval {
			last = time.Now()
			o.notef("%s %s of %s", verb, formatBytes(done), formatBytes(total))
		}
	}
}

// redirectNotes sends notes to w until restore is called.
func (o *output) redirectNotes(w io.Writer) (restore func()) {
	swap := func() {
		o.noting.Lock()
		defer o.noting.Unlock()
		o.stderr, w = w, o.stderr
	}
	swap()
	return swap
}
