package lab

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// Chromium is the browser's package.
var Chromium = Package{"chromium", onPath("chromium")}

// A Browser is a headless Chromium with one tab and a new profile.
type Browser struct {
	ctx context.Context
	end func()

	mu        sync.Mutex
	errors    []string
	downloads []string
}

// StartBrowser starts a browser, which runs until ctx ends or it is closed. Chromium contacts
// its vendor's servers whatever its flags say, so it may run only in an isolated lab.
func (l *Lab) StartBrowser(ctx context.Context) (*Browser, error) {
	if !l.Isolated {
		return nil, ErrNoNamespaces
	}
	// Chromium makes a socket in it, so the path must be short.
	home, err := os.MkdirTemp(l.Dir, "")
	if err != nil {
		return nil, err
	}
	// chromedp adds --no-sandbox only when it runs as root.
	allocator, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.UserDataDir(home+"/profile"), chromedp.DisableGPU,
		chromedp.NoInheritEnv, chromedp.Env("HOME="+home, "TMPDIR="+home, "PATH="+os.Getenv("PATH")),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
	)...)
	tab, closeTab := chromedp.NewContext(allocator)
	b := &Browser{ctx: tab, end: func() { closeTab(); stop() }}
	err = chromedp.Listen(tab, b.recordEvent)
	if err == nil {
		err = chromedp.ListenBrowser(tab, b.recordEvent)
	}
	if err == nil {
		_, err = chromedp.CallBrowser(tab, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
			Behavior: browser.SetDownloadBehaviorBehaviorAllowAndName, DownloadPath: home, EventsEnabled: new(true),
		})
	}
	if err != nil {
		b.Close()
		return nil, fmt.Errorf("cannot start chromium: %w", err)
	}
	return b, nil
}

// Close ends the browser, and waits until it has gone.
func (b *Browser) Close() { b.end() }

func (b *Browser) recordEvent(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		b.errors = append(b.errors, (&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		for _, arg := range e.Args {
			b.errors = append(b.errors, fmt.Sprintf("console.%s: %s%s", e.Type, arg.Description, arg.Value))
		}
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" {
			b.errors = append(b.errors, e.Entry.Text+" "+e.Entry.URL)
		}
	case *browser.EventDownloadWillBegin:
		b.downloads = append(b.downloads, e.SuggestedFilename)
	}
}

// Errors returns the errors in the console, and whatever pages wrote to it.
func (b *Browser) Errors() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.errors)
}

// Downloads returns the names of the files that the browser saved instead of showing.
func (b *Browser) Downloads() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.downloads)
}

// Do runs steps in the tab.
func (b *Browser) Do(steps ...chromedp.Action[chromedp.Void]) error {
	return chromedp.Do(b.ctx, steps...)
}

// Eval returns the value of a JavaScript expression, or of its promise, as text.
func (b *Browser) Eval(expression string) (string, error) {
	return chromedp.Run(b.ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
}

// Quote returns text as a JavaScript string.
func Quote(text string) string {
	// This cannot fail for a string.
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

// A Screen describes the device that the browser emulates.
type Screen struct {
	Width, Height              int64
	Phone, Dark, ReducedMotion bool
}

// SetScreen makes the tab emulate a screen.
func (b *Browser) SetScreen(s Screen) error {
	var options []chromedp.EmulateViewportOption
	if s.Phone {
		options = append(options, chromedp.EmulateMobile, chromedp.EmulateTouch, chromedp.EmulateScale(2))
	}
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{
		{Name: "prefers-color-scheme", Value: map[bool]string{false: "light", true: "dark"}[s.Dark]},
		{Name: "prefers-reduced-motion", Value: map[bool]string{false: "no-preference", true: "reduce"}[s.ReducedMotion]},
	}})
	if err != nil {
		return err
	}
	return b.Do(chromedp.EmulateViewport(s.Width, s.Height, options...))
}

// Screenshot returns what is on the screen, as a PNG.
func (b *Browser) Screenshot() ([]byte, error) {
	return chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
}
