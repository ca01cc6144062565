package main

import (
	"errors"
	"os"
	"time"

	"hither/e2e/lab"
)

const (
	// warmLead is how much memory is freed ahead of the downloaders: enough for several
	// turns of warmEvery, and little enough to be taken before it goes back.
	warmLead  = 1 << 30
	warmEvery = 100 * time.Millisecond
)

// warmed calls download once it has touched the memory that the copies will take. A
// virtual machine hands memory that has been free for some seconds back to its host, and
// to fill it again takes several times as long. A run's time would then depend on what ran
// before it, and a long run would slow down midway. So a file holds on to that memory,
// and shrinks as the copies grow.
func (s *swarm) warmed(download func() error) (err error) {
	ballast, err := os.CreateTemp(s.dir, "ballast")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ballast.Close(), os.Remove(ballast.Name())) }()
	held, zeros := int64(0), make([]byte, 1<<20)
	for ; held < s.downloaders()*s.size(); held += int64(len(zeros)) {
		if _, err := ballast.Write(zeros); err != nil {
			return err
		}
	}
	untouched, err := lab.Room(s.dir)
	if err != nil {
		return err
	}
	shrink := func() error {
		room, err := lab.Room(s.dir)
		if err != nil {
			return err
		}
		held -= min(max(untouched+warmLead-room, 0), held)
		return ballast.Truncate(held)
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
