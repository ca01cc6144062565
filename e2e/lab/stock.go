package lab

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// These are the stock clients. They keep their defaults, except that they speak only TCP and
// look for peers only as a Job says.
var (
	Libtorrent = libtorrent("libtorrent")
	// LibtorrentTuned uses the library's preset for fast seeds.
	LibtorrentTuned = libtorrent("libtorrent-tuned", "--high-performance")
	Aria2           = Client{"aria2", []Package{{"aria2", onPath("aria2c")}}, aria2}
	Transmission    = Client{"transmission", []Package{{"transmission-daemon", onPath("transmission-daemon")}}, transmission}
)

// Aria2Eager announces every second, and fetches at most 256 KiB a second. A few of these
// therefore load a tracker as a large swarm would, and for a long time.
var Aria2Eager = Client{"aria2-eager", Aria2.Packages, func(listen netip.AddrPort, job Job) (*exec.Cmd, error) {
	cmd, err := aria2(listen, job)
	cmd.Args = append(cmd.Args, "--bt-tracker-interval=1", "--max-download-limit=256K")
	return cmd, err
}}

//go:embed libtorrent_peer.py
var libtorrentPeer []byte

func libtorrent(name string, flags ...string) Client {
	command := func(listen netip.AddrPort, job Job) (*exec.Cmd, error) {
		script := filepath.Join(job.Home, "libtorrent_peer.py")
		cmd := exec.Command(Python, "-I", script, listen.String(), job.Source, job.Dir)
		cmd.Args = slices.Concat(cmd.Args, flags, job.maxPeersAs("--max-peers"), job.Flags)
		if job.Discovery {
			cmd.Args = append(cmd.Args, "--discovery")
		}
		if job.DHT {
			cmd.Args = append(cmd.Args, "--dht")
		}
		return cmd, os.WriteFile(script, libtorrentPeer, 0o644)
	}
	return Client{name, []Package{{"python3-libtorrent", importable("libtorrent")}}, command}
}

func aria2(listen netip.AddrPort, job Job) (*exec.Cmd, error) {
	hook, err := writeHook(job.Home)
	cmd := exec.Command("aria2c", "--no-conf", "--enable-dht=false", "--enable-dht6=false", "--bt-enable-lpd=false",
		"--stderr", "--show-console-readout=false", "--summary-interval=0", "--enable-color=false",
		"--check-integrity", "--file-allocation=none", "--seed-ratio=0", "--on-bt-download-complete="+hook,
		fmt.Sprint("--listen-port=", listen.Port()), "--dir="+job.Dir, job.Source)
	cmd.Args = append(cmd.Args, job.maxPeersAs("--bt-max-peers")...)
	return cmd, err
}

func transmission(listen netip.AddrPort, job Job) (*exec.Cmd, error) {
	hook, err := writeHook(job.Home)
	if err != nil {
		return nil, err
	}
	inbox := filepath.Join(job.Home, "inbox")
	settings, err := json.Marshal(map[string]any{
		"dht-enabled": false, "lpd-enabled": false, "port-forwarding-enabled": false,
		"utp-enabled": false, "rpc-enabled": false,
		"peer-port": listen.Port(), "download-dir": job.Dir,
		"peer-limit-per-torrent": cmp.Or(job.MaxPeers, 50), "peer-limit-global": cmp.Or(job.MaxPeers, 200),
		"watch-dir-enabled": true, "watch-dir": inbox,
		"script-torrent-done-enabled": true, "script-torrent-done-filename": hook,
	})
	if err != nil {
		return nil, err
	}
	torrent, err := os.ReadFile(job.Source)
	if err != nil {
		return nil, err
	}
	return exec.Command("transmission-daemon", "--foreground", "--config-dir", job.Home), errors.Join(
		os.WriteFile(filepath.Join(job.Home, "settings.json"), settings, 0o644),
		os.Mkdir(inbox, 0o755),
		os.WriteFile(filepath.Join(inbox, "job.torrent"), torrent, 0o644),
	)
}

// writeHook makes a program that prints the event "complete", for a client to call.
func writeHook(home string) (path string, err error) {
	path = filepath.Join(home, "on-complete")
	return path, os.WriteFile(path, []byte("#!/bin/sh\nprintf '{\"event\":\"%s\"}\\n' complete\n"), 0o755)
}
