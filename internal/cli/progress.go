package cli

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/vbauerster/cupwriter"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"hither/internal/agent"
)

const (
	refreshEvery = 200 * time.Millisecond
	// stallRepeat is how often a log hears that the same stall goes on.
	stallRepeat = time.Minute
	// barSteps is the bar's resolution. Its total must not change when a link's
	// size becomes known.
	barSteps = 1000
	// lineStart starts a line on top of what the terminal has echoed, such as ^C.
	// A bar that started after it would wrap, and be erased only in part.
	lineStart = "\r"
)

// follow shows d until it is complete or stopped, or ctx ends.
func follow(ctx context.Context, d *agent.Download, out *output) {
	t := d.Torrent()
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		select {
		case <-ctx.Done():
		case <-t.Complete():
		case <-t.Done():
		}
	}()
	showProgress(ctx, out, func() report {
		checked, toCheck := d.Checking()
		return newReport(t.Status(), d.Selection().Size, checked, toCheck)
	})
}

// showProgress shows what look returns until ctx ends: as a bar on a terminal, and otherwise as
// a line now and then.
func showProgress(ctx context.Context, out *output, look func() report) {
	line := reportLines(out)
	if f := out.terminal; f != nil {
		bar, remove := progressBar(out, f)
		defer remove()
		line = bar
		line(look()) // Otherwise the bar's first frame would be blank.
	}
	tick := time.NewTicker(refreshEvery)
	defer tick.Stop()

	var stall string
	var stallAt time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		r := look()
		line(r)
		if r.stall != "" && (r.stall != stall && time.Since(stallAt) >= progressInterval || time.Since(stallAt) >= stallRepeat) {
			stall, stallAt = r.stall, time.Now()
			out.notef("stalled: %s", stall)
		}
	}
}

// A terminal is standard error where it can redraw. A write does not wait for it, since
// Ctrl-S may have stopped it.
type terminal struct {
	io.Writer
	fd int
}

func reportLines(out *output) func(report) {
	next := time.Now().Add(time.Second) // An early first line shows that the command runs.
	return func(r report) {
		if r.stall == "" && time.Now().After(next) {
			next = time.Now().Add(progressInterval)
			out.notef("%s", r.line())
		}
	}
}

// progressBar draws two lines, and sends notes above them until remove is called.
func progressBar(out *output, screen *terminal) (show func(report), remove func()) {
	var latest atomic.Pointer[report]
	latest.Store(&report{})
	console := cupwriter.New(screen, false)
	console.SetTermFd(screen.fd)
	container := mpb.New(mpb.WithConsoleWriter(console), mpb.WithRefreshRate(refreshEvery))
	label := func(text func(*report) string) decor.Decorator {
		return decor.Any(func(decor.Statistics) string { return text(latest.Load()) })
	}
	top := container.AddBar(barSteps+1, // The total is never reached, since a full bar would stop redrawing.
		mpb.PrependDecorators(label(func(r *report) string { return lineStart + r.amount })),
		mpb.AppendDecorators(label(func(r *report) string { return r.pace })))
	bottom := container.New(0, mpb.NopStyle(), mpb.PrependDecorators(label(func(r *report) string { return r.sources })))

	restore := out.redirectNotes(container)
	show = func(r report) {
		latest.Store(&r)
		top.SetCurrent(int64(r.fraction * barSteps))
	}
	return show, func() {
		restore()
		top.Abort(true)
		bottom.Abort(true)
		container.Wait()
	}
}
