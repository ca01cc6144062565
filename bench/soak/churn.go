package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

const (
	// The churn runs in lanes side by side. Each lane starts one torrent and one visitor in
	// every period of pace, which is an input of the soak.
	lanes = 2
	pace  = 3 * time.Second
	// A torrent has one file of each size.
	largeFile, smallFile = 768 << 10, 70_001
)

// A churn adds torrents to the daemons and removes them again. It also sends visitors, which
// are short-lived downloaders, to one torrent that stays. So the soak shows what a torrent
// leaves behind in a daemon, and what a peer does.
type churn struct {
	*fleet
	until time.Time

	// These count torrents.
	fetched, abandoned atomic.Int64
	// These count visitors.
	finished, stopped, killed atomic.Int64
}

func (c *churn) String() string {
	return fmt.Sprintf("%d torrents were fetched and removed, and %d removed half way. %d visitors finished, %d were stopped and %d killed.",
		c.fetched.Load(), c.abandoned.Load(), c.finished.Load(), c.stopped.Load(), c.killed.Load())
}

func (c *churn) start(ctx context.Context, work *errgroup.Group) {
	work.Go(func() error {
		permanent, err := c.offer(ctx, c.Dir, 0)
		if err == nil {
			c.repeat(ctx, work, "torrent", c.fetchAndRemove)
			c.repeat(ctx, work, "visitor", func(ctx context.Context, dir string, n int) error { return c.visit(ctx, dir, n, permanent) })
		}
		return err
	})
}

// repeat calls step in every lane until the soak ends, each time with a new folder and number.
func (c *churn) repeat(ctx context.Context, work *errgroup.Group, what string, step func(ctx context.Context, dir string, n int) error) {
	once := func(n int) error {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		dir, err := os.MkdirTemp(c.Dir, what)
		if err != nil {
			return err
		}
		return errors.Join(step(ctx, dir, n), os.RemoveAll(dir))
	}
	for lane := range lanes {
		work.Go(func() error {
			next := time.Now().Add(pace / lanes * time.Duration(lane))
			for n := 1 + lane; next.Before(c.until); n += lanes {
				time.Sleep(time.Until(next))
				next = time.Now().Add(pace)
				if err := once(n); err != nil {
					return fmt.Errorf("%s %d: %w", what, n, err)
				}
			}
			return nil
		})
	}
}

// An offer is a torrent that every daemon has been given.
type offer struct {
	lab.Torrent
	content lab.Content
}

// offer makes the nth torrent in dir. The origin seeds it, one mate gets its torrent file, and
// the other gets its magnet link.
func (c *churn) offer(ctx context.Context, dir string, n int) (o offer, err error) {
	name := fmt.Sprint("set", n)
	o.content, err = lab.NewContent(dir, lab.Files{name + "/large": largeFile, name + "/below/small": smallFile})
	if err != nil {
		return o, err
	}
	scheme := []string{"udp", "http"}[n/lanes%2]
	o.Torrent, err = c.Create(o.content, "--tracker", scheme+"://"+trackerAddr+"/announce")
	if err != nil {
		return o, err
	}
	file, err := os.ReadFile(o.Path)
	if err != nil {
		return o, err
	}
	return o, errors.Join(
		c.origin.add(ctx, model.Add{File: file, Dir: dir}),
		c.mates[0].add(ctx, model.Add{File: file}),
		c.mates[1].add(ctx, model.Add{Source: o.Magnet()}),
	)
}

// fetchAndRemove makes the daemons fetch a new torrent and remove it. Every third one is
// removed before it is complete.
func (c *churn) fetchAndRemove(ctx context.Context, dir string, n int) error {
	o, err := c.offer(ctx, dir, n)
	if err != nil {
		return err
	}
	if n%3 == 0 {
		err = c.mates[0].await(ctx, o, func(t model.Torrent) bool { return t.Progress > 0 })
		c.abandoned.Add(1)
	} else {
		for _, mate := range c.mates {
			err = errors.Join(err, mate.await(ctx, o, func(t model.Torrent) bool { return t.State == model.Seeding }), o.content.Verify(mate.dir))
		}
		c.fetched.Add(1)
	}
	for _, daemon := range append([]*server{c.origin}, c.mates...) {
		_, removeErr := native.Delete[model.Removed](ctx, daemon.api, "/torrents/"+o.InfoHash+"?delete_data=true")
		err = errors.Join(err, removeErr)
	}
	return err
}

// visit runs the nth visitor, from an address of its own. Visitors take turns to finish, to be
// stopped while they fetch, and to be killed. Half of them require encryption.
func (c *churn) visit(ctx context.Context, dir string, n int, o offer) error {
	fate := []struct {
		signal os.Signal
		limit  string
		count  *atomic.Int64
	}{{nil, "1MiB", &c.finished}, {syscall.SIGTERM, "64KiB", &c.stopped}, {syscall.SIGKILL, "64KiB", &c.killed}}[n%3]
	listen := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(n / 250), byte(1 + n%250)}), 6881)
	job := lab.Job{Home: dir, Flags: []string{"--download-limit", fate.limit, "--encryption", []string{"allow", "require"}[n%2]}}
	p, err := lab.Host{}.Start(c.Node(listen, job, "get", o.Magnet(), "--dir", dir))
	if err != nil {
		return err
	}
	defer p.Kill()
	if fate.signal == nil {
		_, err = p.Event(ctx, "complete")
		err = errors.Join(err, o.content.Verify(dir))
	} else {
		err = errors.Join(p.AwaitStderr(ctx, "% of "), p.Signal(fate.signal))
	}
	if _, waitErr := p.Wait(ctx); err != nil || waitErr != nil {
		return errors.Join(err, waitErr, errors.New(p.Report()))
	}
	fate.count.Add(1)
	return nil
}

func (s *server) add(ctx context.Context, add model.Add) error {
	_, err := native.Send[model.Torrent](ctx, s.api, http.MethodPost, "/torrents", add)
	return err
}

func (s *server) await(ctx context.Context, o offer, done func(model.Torrent) bool) (err error) {
	var last model.Torrent
	expired := lab.Poll(ctx, func() bool {
		last, err = native.Get[model.Torrent](ctx, s.api, "/torrents/"+o.InfoHash)
		return err != nil || done(last)
	})
	if err := errors.Join(err, expired); err != nil {
		return fmt.Errorf("%s, at %+v: %w", s.name, last, err)
	}
	return nil
}
