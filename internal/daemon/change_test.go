package daemon

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// trackers starts a server that takes any path for a tracker. It returns its URL, and whether a path has been asked.
func trackers(t *testing.T) (url string, asked func(path string) bool) {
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
	url, asked := trackers(t)
	r := newRig(t, nil)
	seed := r.cfg.Peers
	r.cfg.Peers = nil
	r.restart(nil)
	src := r.release(folder{"t/a": pieces("a"), "t/b": pieces("b")}, store.CreateOptions{})
	j := r.userAdds(src, model.Add{})
	r.shows("t downloading")
	_, _, err := r.add(t.Context(), src, model.Add{Only: []string{"none"}, Peers: seed})
	r.refuses(err, "matches no file")

	again := r.torrentFile(&metainfo.Torrent{Info: src.Info, Trackers: [][]string{{url + "/file"}}})
	r.userAdds(again, model.Add{Trackers: []string{url + "/flag"}, Peers: seed, Only: []string{"b"}})
	r.shows("t seeding")
	r.has(folder{"t/b": pieces("b")})
	r.eventually("asked both trackers", func() bool { return asked("/file") && asked("/flag") })
	r.eventually("showed the warning", func() bool {
		return slices.ContainsFunc(r.detail(j).Trackers, func(t model.Tracker) bool { return t.Warning == "full" })
	})
	r.userAdds(src, model.Add{Paused: true})
	r.restart(nil)
	if r.shows("t paused"); len(r.job(src).More.Trackers) != 1 {
		t.Errorf("it has stored %+v", r.job(src).entry)
	}
}

func TestAHybridIsOneTorrentUnderEitherHash(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	file := r.release(folder{"h": pieces("h")}, store.CreateOptions{Format: metainfo.Hybrid})
	link := agent.Source{Magnet: metainfo.Magnet{HashV2: file.Info.HashV2}}
	for _, order := range [][]agent.Source{{file, link}, {link, file}} {
		j := r.userAdds(order[0], model.Add{Paused: true})
		if r.userAdds(order[1], model.Add{}) != j {
			t.Fatal("it is listed twice")
		}
		_, err := r.remove(t.Context(), j, false)
		r.check(err)
	}
}

func TestAnEditCutsNoStreamOfAFileThatIsStillComing(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	second := string(noise("b"))
	j := r.userAdds(r.release(folder{"t/a": pieces("a"), "t/b": second}, store.CreateOptions{}), model.Add{Only: []string{"a"}})
	r.shows("t seeding")
	r.check(r.change(j, model.Change{DownloadLimit: new(int64(pieceLength))}))
	r.check(r.changeFiles(t.Context(), j, model.FileChange{Priority: agent.Normal, Indexes: []int{1}}))
	file, _, err := r.openFile(t.Context(), j, 1)
	r.check(err)
	defer file.Close()
	r.write(r.cfg.Dir, folder{"t/a": "edited"})
	j.restart()
	r.eventually("told of the edit", func() bool { return r.describe(j).Error != "" })
	r.check(r.change(j, model.Change{DownloadLimit: new(int64(0))}))
	if got, err := io.ReadAll(file); string(got) != second {
		t.Errorf("the stream gave %d bytes: %v", len(got), err)
	}
	r.shows("t failed")
	r.has(folder{"t/a": "edited", "t/b": second})
}

func TestDefaultTrackersHearOnlyOfPublicTorrents(t *testing.T) {
	t.Parallel()
	url, asked := trackers(t)
	r := newRig(t, nil)
	r.cfg.Trackers, r.cfg.Watch = []string{url + "/daemon"}, t.TempDir()
	r.restart(nil)
	private := r.release(folder{"p": pieces("p")}, store.CreateOptions{Private: true})
	j := r.userAdds(private, model.Add{Trackers: []string{url + "/named"}, DefaultTrackers: []string{url + "/config"}})
	r.eventually("asked the named tracker", func() bool { return asked("/named") })
	r.shows("p seeding")
	r.check(r.change(j, model.Change{Paused: new(true)}))
	if asked("/daemon") || asked("/config") {
		t.Error("a default tracker has heard of a private torrent")
	}
	r.write(r.cfg.Watch, folder{"a.torrent": string(r.release(folder{"a": pieces("a")}, store.CreateOptions{}).File)})
	r.eventually("announced the watched torrent", func() bool { return asked("/daemon") })
}

func TestAStreamOutlivesChangesToItsTorrent(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	first := string(noise("a"))
	j := r.userAdds(r.release(folder{"t/a": first, "t/b": pieces("b")}, store.CreateOptions{}), model.Add{Paused: true})
	r.check(r.change(j, model.Change{DownloadLimit: new(int64(2 * pieceLength)), Paused: new(false)}))
	file, _, err := r.openFile(t.Context(), j, 0)
	r.check(err)
	defer file.Close()
	start := make([]byte, 100)
	_, err = io.ReadFull(file, start)
	r.check(err)
	running := func() *agent.Download {
		r.mu.Lock()
		defer r.mu.Unlock()
		return j.run
	}
	before := running()
	if r.check(r.changeFiles(t.Context(), j, model.FileChange{Priority: agent.Skip, Indexes: []int{1}})); running() != before {
		t.Error("to skip a file has restarted the torrent")
	}
	r.check(r.change(j, model.Change{Publish: new(true), DownloadLimit: new(int64(0))}))
	rest, err := io.ReadAll(file)
	if r.check(err); string(start)+string(rest) != first {
		t.Errorf("the stream gave %d bytes", len(start)+len(rest))
	}
}

func TestTheRatioIsExactAndPausesLoseNoCount(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	content := string(slices.Repeat(noise("a"), 32))
	src := r.release(folder{"big": content}, store.CreateOptions{Private: true}) // Or the taker would learn of the seed.
	j := r.userAdds(src, model.Add{})
	for range 5 {
		missing := r.describe(j).Missing
		r.eventually("went on", func() bool { now := r.describe(j); return now.Missing < missing || now.Progress == 1 })
		r.check(r.change(j, model.Change{Paused: new(true)}))
		r.check(r.change(j, model.Change{Paused: new(false), RatioLimit: new(0.4)}))
	}
	if line := r.shows("big seeding")[0]; line.BytesByTier["network"] != line.Size {
		t.Errorf("it counts %v of %d bytes", line.BytesByTier, line.Size)
	}
	taker := r.newClient()
	defer taker.Node().Close()
	_, err := taker.Start("big", agent.Source{Info: src.Info, Magnet: src.Magnet}, agent.Options{Dir: t.TempDir(), Peers: []string{r.client.Node().Addr().String()}})
	r.check(err)
	if line := r.shows("big finished")[0]; line.Ratio < 0.4 || line.Ratio > 0.41 {
		t.Errorf("it stopped at the ratio %v", line.Ratio)
	}
	r.write(r.cfg.Dir, folder{"big": "spoilt"})
	r.check(r.change(j, model.Change{Repair: true}))
	r.eventually("repaired it", func() bool { return r.describe(j).Progress == 1 })
	r.has(folder{"big": content, "big.old": "spoilt"})
}

// Most moves go to the same place, so that the fractions there run out.
func TestMovesKeepTheOrderAtEveryStep(t *testing.T) {
	random, r := rand.New(rand.NewPCG(5, 6)), newRoster()
	var want []*job
	for i := range 8 {
		j := &job{id: metainfo.Hash{byte(i)}}
		r.reserve(j)
		r.insert(j)
		want = append(want, j)
	}
	for step := range 2000 {
		j, position := want[1+random.IntN(len(want)-1)], 2
		if step%100 > 80 {
			position = 1 + random.IntN(len(want)+1)
		}
		others := slices.DeleteFunc(slices.Clone(want), func(other *job) bool { return other == j })
		for _, m := range r.movesTo(j, position) {
			r.unlist(m.job)
			m.job.Order = m.order
			r.insert(m.job)
			if !slices.Equal(slices.DeleteFunc(slices.Clone(r.jobs), func(other *job) bool { return other == j }), others) {
				t.Fatalf("step %d has shuffled the others", step)
			}
		}
		if want = slices.Insert(others, min(position-1, len(others)), j); !slices.Equal(r.jobs, want) {
			t.Fatalf("step %d missed position %d", step, position)
		}
	}
}
