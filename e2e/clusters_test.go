//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/agent"
	"hither/internal/daemon/model"
)

const groups, groupSize = 3, 4

// A member is a daemon in one of the groups that the clusters should discover.
type member struct {
	hostedDaemon
	group int
}

// awaitMatch waits until a search has exactly one result, which passes a test.
func (d hostedDaemon) awaitMatch(query string, test func(agent.Match) bool) (match agent.Match) {
	d.s.Helper()
	d.s.eventually(func() error {
		matches := apiGet[[]agent.Match](d, "/search?q="+url.QueryEscape(query))
		if len(matches) != 1 || !test(matches[0]) {
			return fmt.Errorf("for %q, %s finds %+v", query, d.host.Addr, matches)
		}
		match = matches[0]
		return nil
	})
	return match
}

// heldBy returns a test that a match names this holder, and that the clusters found it and not
// the DHT.
func heldBy(holder *member, tier string) func(agent.Match) bool {
	return func(m agent.Match) bool { return m.Holder == holder.host.Addr.String() && m.Tier == tier && m.RTT > 0 }
}

// checkClusters returns an error if the members' places or cluster IDs differ from their groups.
func checkClusters(members []*member) error {
	var sites, ids []string
	for _, m := range members {
		sites, ids = append(sites, apiGet[model.Summary](m.hostedDaemon, "/summary").Site), append(ids, apiGet[model.Cluster](m.hostedDaemon, "/cluster").ID)
	}
	for i, a := range members {
		// inside is the fewest levels that a shares with its own group, and outside is the
		// most that it shares with another group.
		inside, outside := len(ids[i]), 0
		for k, b := range members {
			shared := 0
			for shared < len(ids[i]) && ids[i][shared] == ids[k][shared] {
				shared++
			}
			if a.group == b.group {
				inside = min(inside, shared)
			} else {
				outside = max(outside, shared)
			}
			if (a.group == b.group) != (sites[i] == sites[k]) || inside <= outside {
				return fmt.Errorf("%s and %s are misplaced among %q and %q", a.host.Addr, b.host.Addr, sites, ids)
			}
		}
	}
	return nil
}

func (m *member) isDelegateIn(levels []model.ClusterLevel) bool {
	return slices.ContainsFunc(levels, func(l model.ClusterLevel) bool { return l.Delegate.Address == m.host.Addr.String() })
}

// chooseVictims returns the members to kill: the searcher's delegates and the oldest member of
// each group, which includes the DHT's bootstrap node. It spares one member of each group, to
// hold content.
func chooseVictims(searcher *member, members []*member) (victims []*member, spared [groups]*member) {
	levels := apiGet[model.Cluster](searcher.hostedDaemon, "/cluster").Levels
	for _, m := range members {
		if m != searcher && (spared[m.group] == nil || !m.isDelegateIn(levels)) {
			spared[m.group] = m
		}
	}
	for i, m := range members {
		if m != spared[m.group] && (i < groups || m.isDelegateIn(levels)) {
			victims = append(victims, m)
		}
	}
	if !slices.ContainsFunc(victims, func(m *member) bool { return m.group != searcher.group && m.isDelegateIn(levels) }) {
		searcher.s.Fatalf("no other group has a delegate in %+v", levels)
	}
	return victims, spared
}

// Each host has a subnet to itself, so that only round trips show which hosts belong together.
func TestTwelveDaemonsClusterByDelayAndOutliveTheirDelegates(t *testing.T) {
	s := newScene(t)
	network := s.network()
	var hosts []lab.Host
	for i := range groups * groupSize {
		hosts = append(hosts, s.host(s.site(network, fmt.Sprintf("10.%d.%d.0/24", 1+i%groups, i)), 0))
	}
	for group, delay := range [groups]time.Duration{20 * time.Millisecond, 20 * time.Millisecond, 70 * time.Millisecond} {
		s.check(network.DelayAt(netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/16", 1+group)), delay))
	}
	var members []*member
	for i, host := range hosts {
		members = append(members, &member{startHostedDaemon(s, host, bootstrapFlags(hosts[0])...), i % groups})
	}
	s.eventually(func() error { return checkClusters(members) })

	searcher := members[groups]
	victims, holders := chooseVictims(searcher, members)
	near, middle, far := holders[0], holders[1], holders[2]
	add := func(name string, flags []string, at ...*member) lab.Content {
		content := s.content(lab.Files{name: 100 * kib})
		torrent := s.create(content)
		for _, m := range at {
			m.do(append([]string{"add", torrent.Path, "--dir", content.Dir}, flags...)...)
		}
		return content
	}
	film := add("Sintel.mkv", []string{"--publish", "--tag", "fantasy"}, far, middle, near)
	add("Sintel rushes.mkv", nil, near)
	add("Bunny.ogg", []string{"--publish", "--tag", "comedy"}, far, middle)
	add("Dream.pdf", []string{"--publish", "--tag", "script"}, far)
	searches := func() agent.Match {
		// Only the clusters can find a tag, since the DHT knows none.
		searcher.awaitMatch("comedy", heldBy(middle, "world"))
		searcher.awaitMatch("script document", heldBy(far, "world"))
		return searcher.awaitMatch("sintel", heldBy(near, "network"))
	}
	searches()

	for _, m := range victims {
		m.Kill()
	}
	match := searches()
	s.eventually(func() error {
		levels := apiGet[model.Cluster](searcher.hostedDaemon, "/cluster").Levels
		if len(levels) == 0 || slices.ContainsFunc(victims, func(m *member) bool { return m.isDelegateIn(levels) }) {
			return fmt.Errorf("no backups have taken over in %+v", levels)
		}
		return nil
	})

	if line := searcher.do("search", "fantasy"); !strings.Contains(line, "network    "+near.host.Addr.String()) {
		t.Errorf("it printed %q", line)
	}
	dir := s.TempDir()
	searcher.do("add", match.Magnet, "--dir", dir)
	s.eventually(func() error {
		if got := apiGet[[]model.Torrent](searcher.hostedDaemon, "/torrents")[0]; got.Progress < 1 {
			return fmt.Errorf("the download stands at %+v", got)
		}
		return nil
	})
	if !slices.Equal(s.read(filepath.Join(dir, "Sintel.mkv")), s.read(film.Path())) {
		t.Error("the copy differs")
	}
}

func TestClustersCanMeasureDistanceInHops(t *testing.T) {
	s := newScene(t)
	network := s.network()
	here, there := s.host(s.site(network, "10.1.0.0/24"), 0), s.host(s.site(network, "10.2.0.0/24"), 0)
	// A delayed packet passes the router twice.
	for _, inside := range []string{"10.1.0.0/16", "10.2.0.0/16"} {
		s.check(network.DelayAt(netip.MustParsePrefix(inside), time.Millisecond))
	}
	s.inDHT(there, nil, "share", s.content(lab.Files{"a.mkv": 1}).Path(), "--publish", "--tag", "short film").event("sharing")
	searcher := startHostedDaemon(s, here, append(bootstrapFlags(there), "--cluster-distance", "ttl", "--listen", ":6881")...)
	searcher.awaitMatch("film video", func(m agent.Match) bool { return m.Holder == there.Addr.String() && m.Hops == 2 })
}

func TestWhatADaemonPublishesSurvivesARestart(t *testing.T) {
	s := newScene(t)
	d := s.daemon("--no-dht=false")
	search := func(word string, flags ...string) func() []result {
		return func() []result { return s.results(s.local(), append(bootstrapFlags(d.host), flags...), "search", word) }
	}
	name := func(r result) string { return r.Name }
	content := s.content(lab.Files{"Sintel.mkv": 1})
	torrent := s.create(content)
	d.do("add", torrent.Path, "--dir", content.Dir)
	d.do("add", torrent.Path, "--publish", "--tag", "fantasy")
	d.stop()
	d.start()
	s.awaitResults("Sintel.mkv", search("fantasy"), name)
	s.awaitResults("Sintel.mkv", search("sintel", "--no-clusters"), name)

	d.do("set", torrent.InfoHash, "publish=off")
	if got := d.awaitStates(model.Seeding)[0]; got.Publish || len(got.Tags) > 0 || len(search("fantasy")()) > 0 {
		t.Errorf("it is still published: %+v", got)
	}
	d.try("add", s.create(s.content(album), "--private", "--tracker", "udp://127.0.0.1:9").Path, "--publish").fails(1, "private torrent cannot be published")
	d.try("add", torrent.Path, "--tag", "fantasy").fails(2, "--tag needs --publish")
	d.try("set", torrent.InfoHash, "tags=fantasy").fails(1, "publish it too")
}
