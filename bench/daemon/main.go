// Daemon measures what idle torrents cost a daemon that has a tracker and a DHT.
//
// It needs Linux and root, and stays on the loopback device of a network namespace
// that has no route out.
//
//	go run ./bench/daemon
package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

const (
	trackerAddr, routerAddr = "127.0.0.2:6969", "127.0.0.3:6881"
	// Each torrent is one sparse file of this many pieces.
	pieces, pieceLength = 1024, 16 << 10
	// The daemon announces torrents to trackers and the DHT at a bounded pace, at which a thousand
	// take 45 s. It is idle only after that, so the measurement starts after warmUp, plus
	// warmUpPerTorrent for each torrent.
	warmUp, warmUpPerTorrent = 50 * time.Second, 10 * time.Millisecond
	// idleWindow is the time over which the idle daemon's CPU use is measured.
	idleWindow = 30 * time.Second
)

func main() {
	counts := pflag.IntSlice("torrents", []int{1000, 10_000}, "run once with each `N` torrents")
	pflag.Parse()
	os.Exit(lab.Main(func(l *lab.Lab) int {
		fmt.Print("| torrents | resident MiB | CPU, % of a core | `list` s | a page of 50, ms | restart s | stop s |\n|--:|--:|--:|--:|--:|--:|--:|\n")
		for _, n := range *counts {
			if err := bench(l, n); err != nil {
				fmt.Fprintln(os.Stderr, "daemon:", err)
				return 1
			}
		}
		return 0
	}))
}

// A run is the daemon that is being measured, with its lab and its folder.
type run struct {
	*lab.Lab
	*lab.Process
	home string
	api  *native.Client
}

func bench(l *lab.Lab, torrents int) (err error) {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	r := &run{Lab: l}
	r.home, err = os.MkdirTemp(l.Dir, "daemon")
	if err != nil {
		return err
	}
	for _, args := range [][]string{{"tracker", "--listen", trackerAddr}, {"dht", "--offline", "--listen", routerAddr}} {
		server, err := lab.Host{}.Start(l.Command(r.home, args...))
		if err != nil {
			return err
		}
		defer server.Kill()
	}
	if err := r.start(ctx); err != nil {
		return err
	}
	defer func() { r.Kill() }()
	if err := r.fill(ctx, torrents); err != nil {
		return err
	}
	time.Sleep(warmUp + time.Duration(torrents)*warmUpPerTorrent)
	before, beforeErr := r.CPU()
	time.Sleep(idleWindow)
	after, afterErr := r.CPU()
	resident, residentErr := r.Resident()

	list, listErr := timed(l.Command(r.home, "list", "--state", filepath.Join(r.home, "state")).Run)
	page, pageErr := timed(func() error { _, err := native.Get[[]model.Torrent](ctx, r.api, "/torrents?limit=50"); return err })
	stop, stopErr := timed(func() error {
		err := r.Signal(syscall.SIGTERM)
		_, waitErr := r.Wait(ctx)
		return errors.Join(err, waitErr)
	})
	restart, restartErr := timed(func() error {
		if err := r.start(ctx); err != nil {
			return err
		}
		return r.awaitSeeding(ctx, torrents)
	})
	if err := errors.Join(beforeErr, afterErr, residentErr, listErr, pageErr, stopErr, restartErr); err != nil {
		return err
	}
	fmt.Printf("| %d | %.0f | %.2f | %.2f | %.1f | %.1f | %.1f |\n", torrents, float64(resident)/(1<<20), 100*float64(after-before)/float64(idleWindow), list, 1000*page, restart, stop)
	return nil
}

func timed(work func() error) (seconds float64, err error) {
	began := time.Now()
	err = work()
	return time.Since(began).Seconds(), err
}

func (r *run) start(ctx context.Context) (err error) {
	job := lab.Job{Home: r.home, DHT: true, Flags: []string{"--dht-bootstrap", routerAddr, "--api", "127.0.0.1:0"}}
	r.Process, err = (lab.Host{}).Start(r.Node(netip.MustParseAddrPort("127.0.0.1:6881"), job, "daemon"))
	if err == nil {
		r.api, err = native.Find(ctx, filepath.Join(r.home, "state", "daemon"), time.Minute)
	}
	return err
}

func (r *run) fill(ctx context.Context, torrents int) error {
	adding, addCtx := errgroup.WithContext(ctx)
	adding.SetLimit(8)
	for i := range torrents {
		adding.Go(func() error {
			path := filepath.Join(r.home, fmt.Sprint("content-", i))
			if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Truncate(path, pieces*pieceLength)); err != nil {
				return err
			}
			info, err := create.Torrent(addCtx, path, create.Options{PieceLength: pieceLength})
			if err == nil {
				torrent := metainfo.Torrent{Info: info, Trackers: [][]string{{"udp://" + trackerAddr}}}
				_, err = native.Send[model.Torrent](addCtx, r.api, http.MethodPost, "/torrents", model.Add{File: torrent.Encode()})
			}
			return err
		})
	}
	if err := adding.Wait(); err != nil {
		return err
	}
	return r.awaitSeeding(ctx, torrents)
}

func (r *run) awaitSeeding(ctx context.Context, torrents int) error {
	return lab.Poll(ctx, func() bool {
		s, err := native.Get[model.Summary](ctx, r.api, "/summary")
		return err == nil && s.Torrents[model.Seeding] == torrents
	})
}
