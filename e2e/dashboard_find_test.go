//go:build linux

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"hither/e2e/lab"
)

func TestTheDashboardFindsContentAndMarksTheCache(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	bootstrap, hosts := s.localAt("127.0.1.1"), 1
	home := []string{"--site", "home"}
	s.dhtNode(bootstrap, home...)
	join := func(flags ...string) hostedDaemon {
		hosts++
		return startHostedDaemon(s, s.localAt(fmt.Sprint("127.0.1.", hosts)), slices.Concat(home, bootstrapFlags(bootstrap), flags)...)
	}
	const name = "<i>Harbour Lights.ogg"
	published, wanted := s.content(lab.Files{name: 100 * kib}), s.content(oneFile(4*mib))
	publisher, user := join(), join("--cache", "10MB")
	publisher.do("add", s.create(published).Path, "--dir", published.Dir, "--publish", "--tag", "jazz")
	publisher.awaitSeeding()
	s.check(lab.Poll(s.ctx, func() bool { return strings.Contains(user.do("search", "jazz"), "Harbour") }))

	b := s.browse()
	b.visit(strings.TrimSpace(user.do("dashboard")))
	b.awaitText("#cache", "The cache has 0 torrents, in 0 B of 10 MB")
	b.shortcut("f")
	b.press("nothing" + kb.Enter)
	b.awaitText("#discover", "Nothing is published")
	b.enter("#discover input", "harbour")
	b.awaitText(".match", name+" jazz 102 kB · 1 provider · nearest: network")
	b.click(".match button")
	b.awaitText(".match button", "Added")
	if *pictures != "" {
		picture, err := b.Screenshot()
		s.check(err)
		s.write(filepath.Join(*pictures, "find.png"), picture)
	}
	b.press(kb.Escape)
	b.awaitText(".torrent", "Seeding")
	s.check(published.Verify(user.dir))

	// The network has one copy and four slow downloads, which makes the cache fetch the
	// content.
	torrent := s.create(wanted, "--piece-length", "64KiB")
	publisher.do("add", torrent.Path, "--dir", wanted.Dir)
	for range 4 {
		join("--download-limit", "16KB").do("add", torrent.Path)
	}
	b.awaitText(".torrent + .torrent", "Seeding cached")
	b.awaitText("#cache", "1 torrent")
	b.click(".torrent + .torrent a")
	b.click("#keep button")
	b.awaitText("#cache", "0 torrents")
	s.check(lab.Poll(s.ctx, func() bool { return wanted.Verify(user.dir) == nil }))
	b.awaitValue(element(".torrent + .torrent .badge")+".innerText", "")
	b.hasNoErrors()
}
