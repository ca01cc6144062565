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
	s := newBusyScene(t, aBrowser, lab.Chromium)
	content := s.content(album)
	torrent, seed := s.source(content, "--site", "fleet/west/b")
	d := s.daemon(append(seed, "--site", "fleet/west/a", "--download-limit", "100kB")...)
	b := d.dashboard()
	b.sees("#no-torrents", "No torrents yet")
	b.awaits("location.hash", "")

	b.shortcut("a")
	b.press(torrent.Magnet() + kb.Enter)
	b.sees(".torrent", "Downloading")
	b.click(".torrent a")
	b.sees("#peers th", "fleet/west/b area · 1 peer")
	b.click("#open-settings")
	b.awaits(element("#settings [name=download_limit]")+".value", "100")
	b.enter("#settings [name=download_limit]", "")
	b.sees(".torrent", "Seeding")
	s.check(content.Verify(d.dir))
	b.sees("#pieces .legend", "area 48")
	b.sees("#sources tr[data-tier=area]", "3.09 MB")

	b.enter("#saving [name=price]", "1000")
	b.sees("#saving .figures", "3.09 MB crossed your border, 100% of all 3.09 USD")
	b.sees("#saving", "Estimated saving: none")
	b.press(kb.Tab + kb.ArrowDown + kb.ArrowDown)
	b.sees("#saving .figures", "0 B crossed your border, 0% of all 0.00 USD")
	b.click("#saving summary")
	b.enter("#saving [name=currency]", "eur")
	b.enter("#saving [name=area]", "100")
	b.sees("#saving tbody", "area 3.09 MB 100 0.31")
	b.sees("#saving", "Estimated saving: 2.78 EUR. In the baseline, what came from tier area or nearer comes from tier network instead.")
	s.printed(d.do("set", "price-world=9", "price-area=default", "--json=false"), "price=1000 border=area currency=EUR price-world=9\n")
	b.awaits(element("#saving [name=area]")+".value", "")

	b.click("#detail .remove")
	b.click("#remove [type=submit]")
	b.sees("#no-torrents", "")
	s.check(content.Verify(d.dir))

	b.drop(torrent.Path)
	b.click("#add [type=submit]")
	b.sees(".torrent", "Seeding")
	b.click(".torrent .remove")
	b.click("#remove [name=delete_data]")
	b.click("#remove .cancel")
	b.click(".torrent .remove")
	b.sees("#remove", "Its files stay")
	b.click("#remove [name=delete_data]")
	b.click("#remove [type=submit]")
	if b.sees("#notice", "Removed album. Deleted "); len(s.list(d.dir)) != 0 {
		t.Errorf("%q is left", s.list(d.dir))
	}
	b.hasNoErrors()
}

func TestTheDashboardShowsWarningsAndTorrentsThatCannotSeed(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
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
	defer func() { _ = unmount() }() // if the test ends early
	s.check(os.CopyFS(filepath.Join(disk, content.Name), os.DirFS(content.Path())))
	d.do("add", torrent.Path, "--dir", disk)
	d.reaches(model.Seeding)
	b.click(".torrent a")
	b.click("#tabs [value=about]")
	b.sees("#about", "It warns: <b>low ratio</b>")

	b.click(".torrent .toggle")
	d.reaches(model.Paused)
	b.sees(".torrent", "Paused")
	s.check(unmount())
	b.click(".torrent .toggle")
	b.sees(".torrent", "Missing")
	b.sees(".torrent .why", "is not mounted")
	b.awaits(element(".torrent .toggle")+".title", "Retry")
	b.click("#repair button")
	d.reaches(model.Downloading)

	d.do("priority", torrent.InfoHash, "skip", "*")
	b.sees(".torrent", "Idle no file is selected")
	b.hasNoErrors()
}

func TestTheDashboardKeepsFocusAndTypedText(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
	d, torrent, other := s.daemon(), s.create(s.content(album)), strings.Repeat("ab", 20)
	d.do("add", torrent.Path)
	b := d.dashboard()
	b.sees(".torrent", "Stalled")
	b.sees(".torrent .why", "No peer is known")
	b.eval(`(data => { data.setData("text/plain", "magnet:?dn=other&xt=urn:btih:` + other + `");
		document.dispatchEvent(new ClipboardEvent("paste", {clipboardData: data})) })(new DataTransfer)`)
	b.press(kb.Enter)
	b.sees(".torrent + .torrent", "other")

	b.eval(element(".torrent a") + ".focus()")
	b.press(kb.ArrowDown + kb.Tab)
	for _, move := range [][2]string{{"1", "other"}, {"2", "album"}} {
		d.do("set", other, "position="+move[0])
		b.sees(".torrent", move[1])
		b.awaits("document.activeElement.ariaLabel", "Pause other")
	}
	b.press(" ")
	d.reaches(model.Downloading, model.Paused)

	b.click(".torrent a")
	b.click("#tabs [value=limits]")
	b.click("#limits [name=upload_limit]")
	b.press("25")
	d.do("set", torrent.InfoHash, "download-limit=7kB")
	b.awaits(element("#limits [name=download_limit]")+".value", "7")
	b.press("0" + kb.Enter)
	b.sees("#notice", "saved")
	if got, err := native.Get[model.Detail](s.ctx, d.api, "/torrents/"+torrent.InfoHash); err != nil || got.UploadLimit != 250_000 || got.DownloadLimit != 7000 {
		t.Errorf("the torrent is %+v (%v)", got, err)
	}
	b.click("#limits [value=last]")
	d.reaches(model.Paused, model.Downloading)

	b.click("#tabs [value=files]")
	b.enter("#files [name=pattern]", "")
	b.click(`[aria-label="Fetch cover.jpg"]`)
	b.awaits(element(`[aria-label="Priority of cover.jpg"]`)+".value", "skip")
	d.await("skips it", func(list []model.Torrent) bool { return list[1].Size == 2*mib+13+900*kib+1 })
	b.press(kb.Escape)
	b.awaits("document.activeElement.textContent", "album")

	b.click("#filters [value=paused]")
	b.awaits(howMany(".torrent"), "1")
	b.shortcut("/")
	b.press("alb")
	b.sees("#no-match", "")
	b.hasNoErrors()
}

func TestTheDashboardSignsInAndOutlastsTheDaemon(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
	d, b := s.daemon(), s.browse()
	b.visit(d.api.Base)
	b.enter("#sign-in input", "wrong")
	b.sees("#sign-in .problem", "does not know that token")
	b.enter("#sign-in input", strings.TrimSpace(d.do("dashboard")))
	b.sees("#no-torrents", "")
	b.visit("about:blank")
	b.visit(d.api.Base + "/#token=from-a-stranger")
	b.sees("#no-torrents", "")

	b.shortcut("a")
	b.press("nonsense" + kb.Enter)
	b.sees("#add .problem", "Cannot add nonsense")
	b.click("#add .cancel")

	d.stop()
	b.sees("#away", "does not answer")
	d.flags = []string{"--api", strings.TrimPrefix(d.api.Base, "http://")}
	d.start()
	d.do("add", strings.Repeat("ab", 20))
	b.sees(".torrent", "Finding metadata")
	b.awaits(element("#away")+".hidden", "true")

	b.click("#open-settings")
	b.eval(element("#sign-out") + ".click()")
	b.sees("#sign-in", "")
	b.awaits("localStorage.length + "+howMany(".torrent"), "0")
}

func TestSigningOutInOneTabSignsOutAll(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
	b := s.daemon().dashboard()
	b.eval(`void (window.other = open(location.href, "", "popup"))`)
	b.awaits(`other.document.querySelector("main")?.hidden`, "false")

	b.eval(`other.document.querySelector("#sign-out").click()`)
	b.sees("#sign-in", "")
	b.awaits("localStorage.length", "0")
}

// A tab that the browser has frozen hears of no change to the storage. Nor does the tab that makes one.
func TestATabThatMissedASignOutDoesNotWriteTheTokenBack(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
	b := s.daemon().dashboard()
	b.eval(`(localStorage.clear(), void setTimeout(() => document.dispatchEvent(new Event("visibilitychange"))))`)
	b.sees("#sign-in", "")
	b.awaits("localStorage.length", "0")
}

func TestTheDashboardShowsLongListsByThePage(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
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
	b.sees("#notice", "Added 50 torrents")
	b.sees("#torrents .pager", "1 to 50 of 51")
	b.awaits(howMany(".torrent"), "50")
	b.click("#torrents .pager [value=next]")
	b.sees(".torrent", "n49")
	d.do("remove", fmt.Sprintf("%040d", 50))
	b.sees(".torrent", "many")

	b.click(".torrent a")
	b.click("#tabs [value=files]")
	b.awaits(howMany(".file"), "100")
	b.click("#files .pager [value=last]")
	b.sees("#files .pager", "201 to 230 of 230")
	b.sees(".file", "200")
	b.hasNoErrors()
}

func TestStrangersTextAndFilesCannotRunInTheDashboard(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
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
	d.do(append([]string{"add", torrent.Path}, dial(host)...)...)
	d.do("add", "magnet:?dn=%E2%80%AEgpj.exe&xt=urn:btih:"+strings.Repeat("ab", 20))
	d.reaches(model.Seeding, model.Metadata)

	b := d.dashboard()
	s.check(b.Use(phone))
	b.sees(".torrent", markup)
	b.fits(phone)
	b.awaits(`document.body.textContent.includes("\u202e")`, "false")
	b.click(".torrent a")
	b.click("#tabs [value=files]")
	b.sees("#detail h2", markup)
	b.sees("#files", markup)
	b.fits(phone)
	b.click("#detail .remove")
	b.sees("#remove h2", markup)
	b.awaits(howMany("img[onerror]"), "0")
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
	b.sees("body", script)
	b.awaits("origin", "null")
	b.visit(links["dot.png"])
	b.awaits("document.images[0].naturalWidth", "7")
	b.visit(d.api.Base)
	b.awaits("localStorage.ran", "undefined")
}

// The page is given the token and a file's key, which it would not have, so that the other checks are tried too.
func TestAnotherPageCannotDriveTheDaemon(t *testing.T) {
	s := newBusyScene(t, aBrowser, lab.Chromium)
	d, content := s.daemon(), s.content(oneFile(kib))
	torrent := s.create(content)
	d.do("add", torrent.Path, "--dir", content.Dir)
	d.reaches(model.Seeding)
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
