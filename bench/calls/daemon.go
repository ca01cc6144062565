package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

// diskSize is the most that a daemon's folder may take. The folder is in memory, so that waits
// for the disk do not hide the cost of a call.
const diskSize = 2 << 30

// A daemon is a running daemon to measure. It has seeds of one small file each, magnet links
// that no peer answers, and one big torrent of many small files.
type daemon struct {
	*lab.Process
	home    string
	unmount func() error
	api     *native.Client

	// These hold info-hashes.
	seeds, links []string
	big          string
	// It collects the errors in making content.
	failure error
}

func start(ctx context.Context, l *lab.Lab) (d *daemon, err error) {
	d = new(daemon)
	d.home, err = os.MkdirTemp(l.Dir, "calls")
	if err != nil {
		return nil, err
	}
	d.unmount, err = l.Mount(d.home, diskSize)
	if err != nil {
		return nil, err
	}
	host, err := lab.Loopback(netip.MustParseAddr("127.0.0.1"))
	if err == nil {
		d.Process, err = host.Start(l.Node(host.Addr, lab.Job{Home: d.home, Flags: []string{"--api", "127.0.0.1:0"}}, "daemon"))
	}
	if err == nil {
		d.api, err = native.Find(ctx, filepath.Join(d.home, "state", "daemon"), time.Minute)
	}
	return d, err
}

func (d *daemon) close() {
	d.Kill()
	if err := d.unmount(); err != nil {
		fmt.Fprintln(os.Stderr, "calls:", err)
	}
}

// torrentOf returns the torrent file of content in the daemon's folder, and its info-hash.
func (d *daemon) torrentOf(name string) (file []byte, infohash string) {
	info, err := create.Torrent(context.Background(), filepath.Join(d.home, name), create.Options{})
	if err != nil {
		d.failure = errors.Join(d.failure, err)
		return nil, ""
	}
	return (&metainfo.Torrent{Info: info}).Encode(), info.ID().String()
}

// newSeed makes a small file, and returns its torrent.
func (d *daemon) newSeed() []byte {
	name := fmt.Sprint("seed-", len(d.seeds))
	d.failure = errors.Join(d.failure, os.WriteFile(filepath.Join(d.home, name), []byte(name), 0o644))
	file, infohash := d.torrentOf(name)
	d.seeds = append(d.seeds, infohash)
	return file
}

func (d *daemon) fill(ctx context.Context, torrents, files int) error {
	add := func(ask model.Add) {
		_, err := native.Send[model.Torrent](ctx, d.api, http.MethodPost, "/torrents", ask)
		d.failure = errors.Join(d.failure, err)
	}
	for i := 0; i < files && d.failure == nil; i++ {
		folder := filepath.Join(d.home, "big", strconv.Itoa(i/100))
		d.failure = errors.Join(os.MkdirAll(folder, 0o755), os.WriteFile(filepath.Join(folder, strconv.Itoa(i)), make([]byte, 100), 0o644))
	}
	file, infohash := d.torrentOf("big")
	d.big = infohash
	add(model.Add{File: file})
	for len(d.seeds) < torrents/2 && d.failure == nil {
		add(model.Add{File: d.newSeed()})
	}
	if d.failure != nil {
		return d.failure
	}
	err := lab.Poll(ctx, func() bool {
		s, err := native.Get[model.Summary](ctx, d.api, "/summary")
		return err == nil && s.Torrents[model.Seeding] == len(d.seeds)+1
	})
	for len(d.links) < torrents/2 && d.failure == nil {
		d.links = append(d.links, fmt.Sprintf("%040x", len(d.links)+1))
		add(model.Add{Source: d.links[len(d.links)-1]})
	}
	return errors.Join(err, d.failure)
}

func (d *daemon) send(ctx context.Context, method, path, body string) error {
	request, err := http.NewRequestWithContext(ctx, method, d.api.Base+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+d.api.Token)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("the daemon answered %s: %s", response.Status, answer)
	}
	return errors.Join(err, d.failure)
}
