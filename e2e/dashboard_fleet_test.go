//go:build unix

package e2e

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
	"hither/internal/fleet/keys"
)

// A watchedFleet is daemons on loopback with mirrors, and an origin that has a file at every path
// of the form /SIZE/NAME.
type watchedFleet struct {
	s      scene
	origin *httptest.Server
	flags  []string
	// resume lets the origin send the second halves of the files whose names have the word stuck.
	resume func()
}

func (s scene) watchedFleet() *watchedFleet {
	resumed := make(chan struct{})
	f := &watchedFleet{s: s, resume: sync.OnceFunc(func() { close(resumed) })}
	f.origin = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		file := stuckFile{data: fileAtPath(r.URL.Path), resumed: resumed, w: w, stuck: strings.Contains(r.URL.Path, "stuck")}
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(file, 0, int64(len(file.data))))
	}))
	s.Cleanup(f.origin.Close)
	s.Cleanup(f.resume)
	f.flags = []string{"--fleet-key", s.file("fleet.key", keys.NewSecret()), "--origin", f.origin.URL, "--mirror", "127.0.0.1:0", "--mirror-size", "100MB"}
	s.check(os.Chmod(f.flags[1], 0o600))
	return f
}

func fileAtPath(path string) []byte {
	size, _ := strconv.Atoi(strings.Split(path, "/")[1])
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(path))).Read(data)
	return data
}

type stuckFile struct {
	data    []byte
	stuck   bool
	resumed <-chan struct{}
	w       http.ResponseWriter
}

func (f stuckFile) ReadAt(p []byte, off int64) (int, error) {
	if f.stuck && off >= int64(len(f.data)/2) {
		_ = http.NewResponseController(f.w).Flush()
		<-f.resumed
	}
	return bytes.NewReader(f.data).ReadAt(p, off)
}

// join starts a member at each site, and waits until all know each other.
func (f *watchedFleet) join(sites ...string) (members []*daemon) {
	for _, site := range sites {
		flags := append([]string{"--site", site}, f.flags...)
		if len(members) > 0 {
			flags = append(flags, "--join", members[0].summary().Listen)
		}
		members = append(members, f.s.daemon(flags...))
	}
	for _, d := range members {
		f.s.check(lab.Poll(f.s.ctx, func() bool { return d.summary().Fleet.Members == len(sites) }))
	}
	return members
}

// pull reads a file through a member's mirror. The function that it returns waits for the end.
func (f *watchedFleet) pull(d *daemon, path string) (wait func()) {
	var listening struct{ Mirror string }
	line, _, _ := strings.Cut(d.Stdout.String(), "\n")
	f.s.check(json.Unmarshal([]byte(line), &listening))
	request, err := http.NewRequestWithContext(f.s.ctx, http.MethodGet, listening.Mirror+"/url/"+f.origin.Listener.Addr().String()+path, nil)
	f.s.check(err)
	response, err := http.DefaultClient.Do(request) //nolint:bodyclose // The function below closes it.
	f.s.check(err)
	return func() {
		defer response.Body.Close()
		got, err := io.ReadAll(response.Body)
		if err != nil || !bytes.Equal(got, fileAtPath(path)) {
			f.s.Fatalf("%s gave %s and %d bytes, with the error %v", path, response.Status, len(got), err)
		}
	}
}

func (d *daemon) summary() model.Summary {
	d.s.Helper()
	summary, err := native.Get[model.Summary](d.s.ctx, d.api, "/summary")
	d.s.check(err)
	return summary
}

func (d *daemon) exports(lines ...string) {
	d.s.Helper()
	metrics := string(d.body("/metrics", d.bearer()))
	for _, line := range lines {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			d.s.Errorf("the metrics lack %s:\n%s", line, metrics)
		}
	}
}

func TestEventsAndMetricsFollowPullsAcrossARestart(t *testing.T) {
	s := newScene(t)
	f := s.watchedFleet()
	d := f.join("aws/eu-west-1/a")[0]
	d.do("set", "price-origin=1000")
	_, _, body := d.open(http.MethodGet, "/api/events", d.bearer())
	f.pull(d, "/500000/file")()
	f.pull(d, "/500000/file")()

	events, announced := bufio.NewScanner(body), false
	for !announced && events.Scan() {
		announced = events.Text() == "event: pull" && events.Scan() && strings.Contains(events.Text(), `"state":"complete"`)
	}
	list, err := native.Get[[]model.Pull](s.ctx, d.api, "/pulls")
	s.check(err)
	if !announced || len(list) != 1 || list[0].Progress != 1 || !maps.Equal(list[0].BytesBySource, model.BySource{"origin": 500000}) {
		t.Errorf("the pulls are %+v, and their end was announced: %v", list, announced)
	}

	d.stop()
	d.start()
	f.pull(d, "/250000/other")()
	s.check(lab.Poll(s.ctx, func() bool { return d.summary().Pulls.Served == 1250000 }))
	d.exports(
		`hither_pull_downloaded_bytes_total{source="origin"} 750000`, `hither_pull_cost{currency="USD",source="origin"} 0.75`,
		`hither_pull_direct_cost{currency="USD"} 1.25`, `hither_store_hits_total 1`, `hither_store_blobs 2`, `hither_pull_stalled_seconds 0`,
		`hither_fleet_members{site="aws/eu-west-1/a",tier="pop"} 1`, `hither_downloaded_bytes_total{tier="world"} 0`,
	)
}

func TestTheDashboardOfAMemberLeadsWithItsFleetAndPulls(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	f := s.watchedFleet()
	members := f.join("aws/eu-west-1/a", "aws/eu-west-1/a", "aws/eu-west-1/b")
	d := members[0]
	b := d.dashboard()
	b.awaitText("main > :first-child", "Fleet 3 members in 2 zones aws/eu-west-1/a 2 same zone aws/eu-west-1/b 1 same region")
	b.awaitText("#pulls", "No pulls")

	const stuck = "/2097152/stuck.tar"
	finish := f.pull(d, stuck)
	// On a starved machine a mate may answer so late that the origin is used, so this may take another file.
	pullFrom := func(mate *daemon, tier, name string) {
		for i := 0; d.summary().Pulls.BytesBySource[tier] < 1e6; i++ {
			path := fmt.Sprintf("/3000000/%d/%s", i, name)
			f.pull(mate, path)()
			f.pull(d, path)()
		}
	}
	pullFrom(members[1], "pop", "base.tar")
	pullFrom(members[2], "area", strings.Repeat("weights", 12))
	b.awaitText("#pulls", "Complete 3 MB")
	b.awaitText("#pulls", "same zone")
	b.awaitText(".pull", "Stalled")
	b.awaitText(".pull .why", "sends nothing")
	s.check(lab.Poll(s.ctx, func() bool {
		return bytes.Contains(d.body("/metrics", d.bearer()), []byte(`hither_pulls{state="stalled"} 1`))
	}))

	b.click("#pulled summary")
	b.enter("#pulled [name=origin]", "1000")
	b.enter("#pulled [name=area]", "100")
	b.awaitText("#pulled [data-text=served]", "From the origin alone")
	b.savePicture("fleet", desktop)
	b.savePicture("fleet-phone", lab.Screen{Width: 390, Height: 1600, Phone: true, Dark: true, ReducedMotion: true})
	s.check(b.SetScreen(phone))
	b.fits(phone)

	f.resume()
	finish()
	b.awaitValue(countOf(".pull:not([data-state=complete], [data-state=failed])"), "0")
	pulled := d.summary().Pulls
	zone, region := float64(pulled.BytesBySource["pop"])/1e6, float64(pulled.BytesBySource["area"])/1e6
	b.awaitText("#pulled tbody", fmt.Sprintf("same zone aws/eu-west-1/a %.3g MB – same region other zones of eu-west-1 %.3g MB %.2f origin", zone, region, region/10))
	b.awaitText("#store", fmt.Sprintf("of 100 MB %d files", pulled.Store.Blobs))
	s.printed(d.do("set", "--json=false"), "price-area=100 price-origin=1000\n")
	members[2].stop()
	b.awaitText("#fleet", "2 members in 1 zone")
	b.hasNoErrors()
}
