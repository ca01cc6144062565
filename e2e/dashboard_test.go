//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

func TestTheDashboardAddsWatchesAndRemoves(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	content := s.content(album)
	torrent, seed := s.seededTorrent(content, "--site", "fleet/west/b")
	d := s.daemon(append(seed, "--site", "fleet/west/a", "--download-limit", "100kB")...)
	b := d.dashboard()
	b.awaitText("#no-torrents", "No torrents yet")
	b.awaitValue("location.hash", "")

	b.shortcut("a")
	b.press(torrent.Magnet() + kb.Enter)
	b.awaitText(".torrent", "Downloading")
	b.click(".torrent a")
	b.awaitText("#peers th", "fleet/west/b area · 1 peer")
	b.click("#open-settings")
	b.awaitValue(element("#settings [name=download_limit]")+".value", "100")
	b.enter("#settings [name=download_limit]", "")
	b.awaitText(".torrent", "Seeding")
	s.check(content.Verify(d.dir))
	b.awaitText("#pieces .legend", "area 48")
	b.awaitText("#sources tr[data-tier=area]", "3.09 MB")

	b.enter("#saving [name=price]", "1000")
	b.awaitText("#saving .figures", "3.09 MB crossed your border, 100% of all 3.09 USD")
	b.awaitText("#saving", "Estimated saving: none")
	b.press(kb.Tab + kb.ArrowDown + kb.ArrowDown)
	b.awaitText("#saving .figures", "0 B crossed your border, 0% of all 0.00 USD")
	b.click("#saving summary")
	b.enter("#saving [name=currency]", "eur")
	b.enter("#saving [name=area]", "100")
	b.awaitText("#saving tbody", "area 3.09 MB 100 0.31")
	b.awaitText("#saving", "Estimated saving: 2.78 EUR. In the baseline, what came from tier area or nearer comes from tier network instead.")
	s.printed(d.do("set", "price-world=9", "price-area=default", "--json=false"), "price=1000 border=area currency=EUR price-world=9\n")
	b.awaitValue(element("#saving [name=area]")+".value", "")

	b.click("#detail .remove")
	b.click("#remove [type=submit]")
	b.awaitText("#no-torrents", "")
	s.check(content.Verify(d.dir))

	b.drop(torrent.Path)
	b.click("#add [type=submit]")
	b.awaitText(".torrent", "Seeding")
	b.click(".torrent .remove")
	b.click("#remove [name=delete_data]")
	b.click("#remove .cancel")
	b.click(".torrent .remove")
	b.awaitText("#remove", "Its files stay")
	b.click("#remove [name=delete_data]")
	b.click("#remove [type=submit]")
	b.awaitText("#notice", "Removed album. Deleted ")
	if len(s.list(d.dir)) != 0 {
		t.Errorf("%q is left", s.list(d.dir))
	}
	b.hasNoErrors()
}

func TestTheDashboardShowsWarningsAndTorrentsThatCannotSeed(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "d8:intervali1800e5:peers0:15:warning message16:<b>low ratio</b>e")
	}))
	defer tracker.Close()
	d, content := s.daemon(), s.content(album)
	torrent := s.create(content, "--tracker", tracker.URL+"/announce")
	b, disk := d.dashboard(), s.TempDir()
	unmount, err := theLab.Mount(disk, 2*content.Size)
	s.check(err)
	unmount = sync.OnceValue(unmount)
	// The test may end before it unmounts the disk.
	defer func() { _ = unmount() }()
	s.check(os.CopyFS(filepath.Join(disk, content.Name), os.DirFS(content.Path())))
	d.do("add", torrent.Path, "--dir", disk)
	d.awaitStates(model.Seeding)
	b.click(".torrent a")
	b.click("#tabs [value=about]")
	b.awaitText("#about", "It warns: <b>low ratio</b>")

	b.click(".torrent .toggle")
	d.awaitStates(model.Paused)
	b.awaitText(".torrent", "Paused")
	s.check(unmount())
	b.click(".torrent .toggle")
	b.awaitText(".torrent", "Missing")
	b.awaitText(".torrent .why", "is not mounted")
	b.awaitValue(element(".torrent .toggle")+".title", "Retry")
	b.click("#repair button")
	d.awaitStates(model.Downloading)

	d.do("priority", torrent.InfoHash, "skip", "*")
	b.awaitText(".torrent", "Idle no file is selected")
	b.hasNoErrors()
}

func TestTheDashboardKeepsFocusAndTypedText(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	d, torrent, other := s.daemon(), s.create(s.content(album)), strings.Repeat("ab", 20)
	d.do("add", torrent.Path)
	b := d.dashboard()
	b.awaitText(".torrent", "Stalled")
	b.awaitText(".torrent .why", "No peer is known")
	b.eval(`(data => { data.setData("text/plain", "magnet:?dn=other&xt=urn:btih:` + other + `");
		document.dispatchEvent(new ClipboardEvent("paste", {clipboardData: data})) })(new DataTransfer)`)
	b.press(kb.Enter)
	b.awaitText(".torrent + .torrent", "other")

	b.eval(element(".torrent a") + ".focus()")
	b.press(kb.ArrowDown + kb.Tab)
	for _, move := range [][2]string{{"1", "other"}, {"2", "album"}} {
		d.do("set", other, "position="+move[0])
		b.awaitText(".torrent", move[1])
		b.awaitValue("document.activeElement.ariaLabel", "Pause other")
	}
	b.press(" ")
	d.awaitStates(model.Downloading, model.Paused)

	b.click(".torrent a")
	b.click("#tabs [value=limits]")
	b.click("#limits [name=upload_limit]")
	b.press("25")
	d.do("set", torrent.InfoHash, "download-limit=7kB")
	b.awaitValue(element("#limits [name=download_limit]")+".value", "7")
	b.press("0" + kb.Enter)
	b.awaitText("#notice", "saved")
	if got, err := native.Get[model.Detail](s.ctx, d.api, "/torrents/"+torrent.InfoHash); err != nil || got.UploadLimit != 250_000 || got.DownloadLimit != 7000 {
		t.Errorf("the torrent is %+v (%v)", got, err)
	}
	b.click("#limits [value=last]")
	d.awaitStates(model.Paused, model.Downloading)

	b.click("#tabs [value=files]")
	b.enter("#files [name=pattern]", "")
	b.click(`[aria-label="Fetch cover.jpg"]`)
	b.awaitValue(element(`[aria-label="Priority of cover.jpg"]`)+".value", "skip")
	d.await("skips it", func(list []model.Torrent) bool { return list[1].Size == 2*mib+13+900*kib+1 })
	b.press(kb.Escape)
	b.awaitValue("document.activeElement.textContent", "album")

	b.click("#filters [value=paused]")
	b.awaitValue(countOf(".torrent"), "1")
	b.shortcut("/")
	b.press("alb")
	b.awaitText("#no-match", "")
	b.hasNoErrors()
}

func TestTheDashboardSignsInAndSurvivesADaemonRestart(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	d, b := s.daemon(), s.browse()
	b.visit(d.api.Base)
	b.enter("#sign-in input", "wrong")
	b.awaitText("#sign-in .problem", "does not know that token")
	b.enter("#sign-in input", strings.TrimSpace(d.do("dashboard")))
	b.awaitText("#no-torrents", "")
	b.visit("about:blank")
	b.visit(d.api.Base + "/#token=from-a-stranger")
	b.awaitText("#no-torrents", "")

	b.shortcut("a")
	b.press("nonsense" + kb.Enter)
	b.awaitText("#add .problem", "Cannot add nonsense")
	b.click("#add .cancel")

	d.stop()
	b.awaitText("#away", "does not answer")
	d.flags = []string{"--api", strings.TrimPrefix(d.api.Base, "http://")}
	d.start()
	d.do("add", strings.Repeat("ab", 20))
	b.awaitText(".torrent", "Finding metadata")
	b.awaitValue(element("#away")+".hidden", "true")

	b.click("#open-settings")
	b.eval(element("#sign-out") + ".click()")
	b.awaitText("#sign-in", "")
	b.awaitValue("localStorage.length + "+countOf(".torrent"), "0")
}

func TestSigningOutInOneTabSignsOutAll(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	b := s.daemon().dashboard()
	b.eval(`void (window.other = open(location.href, "", "popup"))`)
	b.awaitValue(`other.document.querySelector("main")?.hidden`, "false")

	b.eval(`other.document.querySelector("#sign-out").click()`)
	b.awaitText("#sign-in", "")
	b.awaitValue("localStorage.length", "0")
}

// A tab that the browser has frozen gets no event for a change to the storage. Neither does
// the tab that makes the change, so the test uses that to stand in for a frozen one.
func TestATabThatMissedASignOutDoesNotWriteTheTokenBack(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	b := s.daemon().dashboard()
	b.eval(`(localStorage.clear(), void setTimeout(() => document.dispatchEvent(new Event("visibilitychange"))))`)
	b.awaitText("#sign-in", "")
	b.awaitValue("localStorage.length", "0")
}

func TestTheDashboardShowsLongListsByThePage(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	d, many := s.daemon(), lab.Files{}
	for i := range 230 {
		many[fmt.Sprintf("many/%03d", i)] = 1
	}
	d.do("add", s.create(s.content(many)).Path, "--paused")
	b := d.dashboard()
	b.shortcut("a")
	b.click("#add [name=paused]")
	b.eval(element("#add [name=links]") + `.value = Array.from({length: 50}, (_, i) => "magnet:?dn=n" + i + "&xt=urn:btih:" + String(i + 1).padStart(40, "0")).join("\n")`)
	b.click("#add [type=submit]")
	b.awaitText("#notice", "Added 50 torrents")
	b.awaitText("#torrents .pager", "1 to 50 of 51")
	b.awaitValue(countOf(".torrent"), "50")
	b.click("#torrents .pager [value=next]")
	b.awaitText(".torrent", "n49")
	d.do("remove", fmt.Sprintf("%040d", 50))
	b.awaitText(".torrent", "many")

	b.click(".torrent a")
	b.click("#tabs [value=files]")
	b.awaitValue(countOf(".file"), "100")
	b.click("#files .pager [value=last]")
	b.awaitText("#files .pager", "201 to 230 of 230")
	b.awaitText(".file", "200")
	b.hasNoErrors()
}

func TestStrangersTextAndFilesCannotRunInTheDashboard(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	const markup, script = `<img src=x onerror=localStorage.ran=1>`, `<script>localStorage.ran = 1</script>`
	var picture bytes.Buffer
	s.check(png.Encode(&picture, image.NewGray(image.Rect(0, 0, 7, 7))))
	bodies := map[string]string{
		"page.html": script, "drawing.svg": `<svg xmlns="http://www.w3.org/2000/svg">` + script + "</svg>",
		"note.txt": script, "dot.png": picture.String(), markup: "x", strings.Repeat("w", 200): "x",
	}
	files := lab.Files{}
	for name := range bodies {
		files[markup+"/"+name] = 0
	}
	content := s.content(files)
	for name, body := range bodies {
		s.write(filepath.Join(content.Path(), name), []byte(body))
	}
	d, torrent := s.daemon(), s.create(content)
	host := s.local()
	s.share(host, content)
	d.do(append([]string{"add", torrent.Path}, peerFlags(host)...)...)
	d.do("add", "magnet:?dn=%E2%80%AEgpj.exe&xt=urn:btih:"+strings.Repeat("ab", 20))
	d.awaitStates(model.Seeding, model.Metadata)

	b := d.dashboard()
	s.check(b.SetScreen(phone))
	b.awaitText(".torrent", markup)
	b.fits(phone)
	b.awaitValue(`document.body.textContent.includes("\u202e")`, "false")
	b.click(".torrent a")
	b.click("#tabs [value=files]")
	b.awaitText("#detail h2", markup)
	b.awaitText("#files", markup)
	b.fits(phone)
	b.click("#detail .remove")
	b.awaitText("#remove h2", markup)
	b.awaitValue(countOf("img[onerror]"), "0")
	b.hasNoErrors()

	links := map[string]string{}
	for _, name := range []string{"page.html", "drawing.svg", "note.txt", "dot.png"} {
		links[name] = b.eval(`[...document.querySelectorAll(".file a")].find(a => a.innerText == "` + name + `").href`)
	}
	for _, name := range []string{"page.html", "drawing.svg"} {
		b.eval("location.href = " + lab.Quote(links[name]))
		s.check(lab.Poll(s.ctx, func() bool { return slices.Contains(b.Downloads(), name) }))
	}
	b.visit(links["note.txt"])
	b.awaitText("body", script)
	b.awaitValue("origin", "null")
	b.visit(links["dot.png"])
	b.awaitValue("document.images[0].naturalWidth", "7")
	b.visit(d.api.Base)
	b.awaitValue("localStorage.ran", "undefined")
}

// The other page is given the token and a file's key, which it would not really have, so that
// the daemon's other checks are tested too.
func TestAnotherPageCannotDriveTheDaemon(t *testing.T) {
	s := newBusyScene(t, browserLoad, lab.Chromium)
	d, content := s.daemon(), s.content(oneFile(kib))
	torrent := s.create(content)
	d.do("add", torrent.Path, "--dir", content.Dir)
	d.awaitStates(model.Seeding)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><iframe src="`+d.api.Base+`"></iframe>`)
	}))
	defer other.Close()

	b := d.dashboard()
	withToken := `headers: {Authorization: "Bearer ` + d.api.Token + `"}`
	for _, page := range []string{other.URL, strings.Replace(other.URL, "127.0.0.1", "localhost", 1)} {
		b.visit(page)
		for _, try := range [][2]string{
			{"/api/torrents", withToken},
			{"/api/torrents/" + torrent.InfoHash, `method: "DELETE", ` + withToken},
			{"/api/torrents", `method: "POST", mode: "no-cors", credentials: "include", body: '{"source": "` + strings.Repeat("ab", 20) + `"}'`},
			{d.files(torrent)[0].URL, ""},
		} {
			if got := b.eval(`fetch("` + d.api.Base + try[0] + `", {` + try[1] + `}).then(r => r.ok, () => false)`); got != "false" {
				t.Errorf("%s could fetch %s", page, try)
			}
		}
	}
	if list := d.list(); len(list) != 1 || list[0].InfoHash != torrent.InfoHash {
		t.Errorf("the daemon now has %+v", list)
	}
	s.check(lab.Poll(s.ctx, func() bool { return strings.Contains(strings.Join(b.Errors(), ""), "frame-ancestors") }))
}
