package main

import (
	"errors"
	"os"
	"time"

	"hither/e2e/lab"
)

const (
	// warmLead is how much memory is freed ahead of the downloaders. It lasts them for several
	// periods of warmEvery, and they use it before the virtual machine gives it back to its
	// host.
	warmLead  = 1 << 30
	warmEvery = 100 * time.Millisecond
)

// withWarmMemory touches the memory that the copies will take, and then calls download.
//
// A virtual machine gives memory that has been free for some seconds back to its host, and
// filling that memory again takes several times as long. A run's time would then depend on
// what ran before it, and a long run would slow down midway. So a placeholder file holds the
// memory, and shrinks as the copies grow.
func (s *swarm) withWarmMemory(download func() error) (err error) {
	placeholder, err := os.CreateTemp(s.dir, "placeholder")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, placeholder.Close(), os.Remove(placeholder.Name())) }()
	held, zeros := int64(0), make([]byte, 1<<20)
	for ; held < s.downloaders()*s.size(); held += int64(len(zeros)) {
		if _, err := placeholder.Write(zeros); err != nil {
			return err
		}
	}
	untouched, err := lab.FreeSpace(s.dir)
	if err != nil {
		return err
	}
	shrink := func() error {
		room, err := lab.FreeSpace(s.dir)
		if err != nil {
			return err
		}
		held -= min(max(untouched+warmLead-room, 0), held)
		return placeholder.Truncate(held)
	}
	if err := shrink(); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() { done <- download() }()
	for held > 0 && err == nil {
		select {
		case err := <-done:
			return err
		case <-time.After(warmEvery):
			err = shrink()
		}
	}
	return errors.Join(err, <-done)
}
