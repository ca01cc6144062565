package daemon

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

// startTrackers starts a server that acts as a tracker at every path. It returns its URL, and a
// function that reports whether a path has had an announce.
func startTrackers(t *testing.T) (url string, asked func(path string) bool) {
	var paths sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		paths.Store(r.URL.Path, true)
		fmt.Fprint(w, "d8:intervali1800e5:peers0:15:warning message4:fulle")
	}))
	t.Cleanup(server.Close)
	return server.URL, func(path string) bool { _, ok := paths.Load(path); return ok }
}

func TestASecondAddBringsItsSourcesAndOptions(t *testing.T) {
	t.Parallel()
	url, asked := startTrackers(t)
	f := newFixture(t, nil)
	seed := f.cfg.Peers
	f.cfg.Peers = nil
	f.restart(nil)
	src := f.seedTorrent(folder{"t/a": pieces("a"), "t/b": pieces("b")}, create.Options{})
	id := f.add(src, model.Add{})
	f.waitForList("t downloading")
	err := f.tryAdd(src, model.Add{Only: []string{"none"}, Peers: seed})
	f.checkError(err, "matches no file")

	again := f.torrentFile(&metainfo.Torrent{Info: src.Info, Trackers: [][]string{{url + "/file"}}})
	f.add(again, model.Add{Trackers: []string{url + "/flag"}, Peers: seed, Only: []string{"b"}})
	f.waitForList("t seeding")
	f.checkDir(folder{"t/b": pieces("b")})
	f.eventually("asked both trackers", func() bool { return asked("/file") && asked("/flag") })
	f.eventually("showed the warning", func() bool {
		return slices.ContainsFunc(f.detail(id).Trackers, func(t model.Tracker) bool { return t.Warning == "full" })
	})
	f.add(src, model.Add{Paused: true})
	f.restart(nil)
	f.waitForList("t paused")
	if len(f.job(id).LaterSources.Trackers) != 1 {
		t.Errorf("it has stored %+v", f.job(id).Entry)
	}
}

func TestAHybridIsOneTorrentUnderEitherHash(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	file := f.seedTorrent(folder{"h": pieces("h")}, create.Options{Format: metainfo.Hybrid})
	link := agent.Source{Magnet: metainfo.Magnet{HashV2: file.Info.HashV2}}
	for _, order := range [][]agent.Source{{file, link}, {link, file}} {
		id := f.add(order[0], model.Add{Paused: true})
		if f.add(order[1], model.Add{}) != id {
			t.Fatal("it is listed twice")
		}
		_, err := f.Remove(t.Context(), id, false)
		f.check(err)
	}
}

func TestAnEditCutsNoStreamOfAFileThatIsStillComing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	second := string(noise("b"))
	id := f.add(f.seedTorrent(folder{"t/a": pieces("a"), "t/b": second}, create.Options{}), model.Add{Only: []string{"a"}})
	f.waitForList("t seeding")
	f.change(id, model.Change{DownloadLimit: new(int64(pieceLength))})
	f.check(f.changeFiles(id, model.FileChange{Priority: agent.Normal, Indexes: []int{1}}))
	file, err := f.OpenFile(t.Context(), id, 1)
	f.check(err)
	defer file.Close()
	f.write(f.cfg.Dir, folder{"t/a": "edited"})
	f.change(id, model.Change{Publish: new(true)}) // This restarts the run, which then finds the edit.
	f.eventually("told of the edit", func() bool { return f.detail(id).Error != "" })
	f.change(id, model.Change{DownloadLimit: new(int64(0))})
	if got, err := io.ReadAll(file); string(got) != second {
		t.Errorf("the stream gave %d bytes: %v", len(got), err)
	}
	f.waitForList("t failed")
	f.checkDir(folder{"t/a": "edited", "t/b": second})
}

func TestDefaultTrackersHearOnlyOfPublicTorrents(t *testing.T) {
	t.Parallel()
	url, asked := startTrackers(t)
	f := newFixture(t, nil)
	f.cfg.Trackers, f.cfg.Watch = []string{url + "/daemon"}, t.TempDir()
	f.restart(nil)
	private := f.seedTorrent(folder{"p": pieces("p")}, create.Options{Private: true})
	id := f.add(private, model.Add{Trackers: []string{url + "/named"}, DefaultTrackers: []string{url + "/config"}})
	f.eventually("asked the named tracker", func() bool { return asked("/named") })
	f.waitForList("p seeding")
	f.change(id, model.Change{Paused: new(true)})
	if asked("/daemon") || asked("/config") {
		t.Error("a default tracker has heard of a private torrent")
	}
	f.write(f.cfg.Watch, folder{"a.torrent": string(f.seedTorrent(folder{"a": pieces("a")}, create.Options{}).File)})
	f.eventually("announced the watched torrent", func() bool { return asked("/daemon") })
}

func TestAStreamOutlivesChangesToItsTorrent(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	first := string(noise("a"))
	id := f.add(f.seedTorrent(folder{"t/a": first, "t/b": pieces("b")}, create.Options{}), model.Add{Paused: true})
	f.change(id, model.Change{DownloadLimit: new(int64(2 * pieceLength)), Paused: new(false)})
	file, err := f.OpenFile(t.Context(), id, 0)
	f.check(err)
	defer file.Close()
	start := make([]byte, 100)
	_, err = io.ReadFull(file, start)
	f.check(err)
	job := f.job(id)
	running := func() *run {
		f.table.Lock()
		defer f.table.Unlock()
		return job.run
	}
	before := running()
	f.check(f.changeFiles(id, model.FileChange{Priority: agent.Skip, Indexes: []int{1}}))
	if running() != before {
		t.Error("to skip a file has restarted the torrent")
	}
	f.change(id, model.Change{Publish: new(true), DownloadLimit: new(int64(0))})
	rest, err := io.ReadAll(file)
	f.check(err)
	if string(start)+string(rest) != first {
		t.Errorf("the stream gave %d bytes", len(start)+len(rest))
	}
}

func TestTheRatioIsExactAndPausesLoseNoCount(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	content := string(slices.Repeat(noise("a"), 32))
	src := f.seedTorrent(folder{"big": content}, create.Options{Private: true}) // Otherwise the leecher would learn of the seed.
	id := f.add(src, model.Add{})
	for range 5 {
		missing := f.detail(id).Missing
		f.eventually("went on", func() bool { now := f.detail(id); return now.Missing < missing || now.Progress == 1 })
		f.change(id, model.Change{Paused: new(true)})
		f.change(id, model.Change{Paused: new(false), RatioLimit: new(0.4)})
	}
	if line := f.waitForList("big seeding")[0]; line.BytesByTier["network"] != line.Size {
		t.Errorf("it counts %v of %d bytes", line.BytesByTier, line.Size)
	}
	leecher := f.newClient()
	defer leecher.Close()
	_, err := leecher.Start("big", agent.Source{Info: src.Info, Magnet: src.Magnet}, agent.Options{Dir: t.TempDir(), Peers: []string{f.client.Addr().String()}})
	f.check(err)
	if line := f.waitForList("big finished")[0]; line.Ratio < 0.4 || line.Ratio > 0.41 {
		t.Errorf("it stopped at the ratio %v", line.Ratio)
	}
	f.write(f.cfg.Dir, folder{"big": "spoilt"})
	f.change(id, model.Change{Repair: true})
	f.eventually("repaired it", func() bool { return f.detail(id).Progress == 1 })
	f.checkDir(folder{"big": content, "big.old": "spoilt"})
}

func TestAReaderThatWaitsForMetadataOutlivesARestart(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	seed := f.cfg.Peers
	f.cfg.Peers = nil
	f.restart(nil)
	link := f.seedFile("a")
	id := f.add(link, model.Add{})
	f.waitForList(id + " metadata")
	opened := make(chan error, 1)
	waiting := &observedContext{Context: t.Context(), asked: make(chan struct{})}
	go func() {
		file, err := f.OpenFile(waiting, id, 0)
		if err == nil {
			err = file.Close()
		}
		opened <- err
	}()
	<-waiting.asked
	f.add(link, model.Add{Peers: seed}) // The run is restarted to use the new peer.
	f.check(<-opened)
}

// An observedContext closes asked when someone first waits on it.
type observedContext struct {
	context.Context
	asked chan struct{}
	once  sync.Once
}

func (c *observedContext) Done() <-chan struct{} {
	c.once.Do(func() { close(c.asked) })
	return c.Context.Done()
}

func TestAMemberPublishesOnlyWhatIsPublicAndRemembersWhichThatIs(t *testing.T) {
	f := newFixture(t, nil)
	f.editor.inFleet = true
	src := f.seedFile("model")
	f.checkError(f.tryAdd(src, model.Add{Publish: true}), "give --public too")
	name := f.add(src, model.Add{})
	_, err := f.Change(name, model.Change{Publish: new(true)})
	f.checkError(err, "give --public too")

	f.add(src, model.Add{Public: true, Publish: true})
	_, err = f.Change(name, model.Change{Public: new(false)})
	f.checkError(err, "give --public too")
	f.restart(nil)
	if !f.detail(name).Public {
		t.Error("after a restart it is not public")
	}
	f.change(name, model.Change{Public: new(false), Publish: new(false)})
	if f.detail(name).Public {
		t.Error("it is still public")
	}
}
