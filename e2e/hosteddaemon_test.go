//go:build linux

package e2e

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"path/filepath"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// A hostedDaemon is a daemon on a host that the test chooses, with its DHT node on. Commands and
// API calls reach it from that host, which may be in another network namespace.
type hostedDaemon struct {
	peer
	host  lab.Host
	state string
	api   *native.Client // It supplies the address and the token, but cannot dial the host.
	http  *http.Client
}

func startHostedDaemon(s scene, host lab.Host, flags ...string) hostedDaemon {
	s.Helper()
	home, dir := s.TempDir(), s.TempDir()
	at := netip.AddrPortFrom(host.Addr.Addr(), 6880).String()
	process, err := host.Start(theLab.Node(host.Addr, lab.Job{Home: home, DHT: true, Flags: flags}, "daemon", "--api", at, "--dir", dir))
	s.check(err)
	d := hostedDaemon{
		peer: s.adopt(process, dir), host: host, state: filepath.Join(home, "state"),
		http: &http.Client{Transport: &http.Transport{DialContext: host.Dial}},
	}
	s.Cleanup(d.http.CloseIdleConnections)
	d.event("listening")
	d.api, err = native.Find(s.ctx, filepath.Join(d.state, "daemon"), 0)
	s.check(err)
	return d
}

// do runs a command that must succeed, and returns what it prints.
func (d hostedDaemon) do(args ...string) string {
	d.s.Helper()
	process, err := d.host.Start(theLab.Command(d.s.TempDir(), append(args, "--state", d.state)...))
	d.s.check(err)
	d.s.adopt(process, "").exits(0)
	return process.Stdout.String()
}

// apiGet reads a path of the daemon's API. It returns the zero value if the daemon answers with
// an error, as it does for a search until a DHT node has answered.
func apiGet[T any](d hostedDaemon, path string) (out T) {
	d.s.Helper()
	request, err := http.NewRequestWithContext(d.s.ctx, http.MethodGet, d.api.Base+"/api"+path, nil)
	d.s.check(err)
	request.Header.Set("Authorization", "Bearer "+d.api.Token)
	response, err := d.http.Do(request)
	d.s.check(err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		d.s.check(json.NewDecoder(response.Body).Decode(&out))
	}
	return out
}

// awaitSeeding waits until the daemon has one torrent and seeds it.
func (d hostedDaemon) awaitSeeding() model.Torrent {
	d.s.Helper()
	var list []model.Torrent
	err := lab.Poll(d.s.ctx, func() bool {
		list = apiGet[[]model.Torrent](d, "/torrents")
		return len(list) == 1 && list[0].State == model.Seeding
	})
	if err != nil {
		d.s.Fatalf("%s never seeds: %+v", d.host.Addr, list)
	}
	return list[0]
}
