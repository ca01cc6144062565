//go:build unix

package e2e

import (
	"context"
	"fmt"
	"strings"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"hither/e2e/lab"
)

var (
	// The screens ask for reduced motion, because an animation would keep a core busy.
	desktop = lab.Screen{Width: 1280, Height: 1000, ReducedMotion: true}
	phone   = lab.Screen{Width: 360, Height: 780, Phone: true, ReducedMotion: true}
)

// A tab is a browser that belongs to a test. The test uses it as a person would, with the
// mouse and the keys.
type tab struct {
	*lab.Browser
	s scene
}

func (s scene) browse() tab {
	s.Helper()
	s.needNamespaces()
	browser, err := theLab.StartBrowser(s.ctx)
	s.check(err)
	s.Cleanup(func() {
		browser.Close()
		if s.Failed() {
			s.Logf("the console has %q", browser.Errors())
		}
	})
	s.check(browser.SetScreen(desktop))
	return tab{browser, s}
}

// dashboard opens the link that hither dashboard prints.
func (d *daemon) dashboard() tab {
	d.s.Helper()
	b := d.s.browse()
	b.visit(strings.TrimSpace(d.do("dashboard")))
	b.awaitText("main", "Where bytes come from")
	return b
}

func (b tab) visit(url string) {
	b.s.Helper()
	b.s.check(b.Do(chromedp.Navigate(url)))
}

func (b tab) eval(expression string) string {
	b.s.Helper()
	value, err := b.Eval(expression)
	b.s.check(err)
	return value
}

// until waits for a JavaScript expression to pass a test.
func (b tab) until(expression, want string, passes func(got, want string) bool) {
	b.s.Helper()
	var last string
	err := lab.Poll(b.s.ctx, func() bool {
		got, err := b.Eval(expression)
		if b.s.ctx.Err() == nil {
			last = fmt.Sprintf("%q (error: %v)", got, err)
		}
		return err == nil && passes(got, want)
	})
	if err != nil {
		b.s.Fatalf("%s is %s, want %q", expression, last, want)
	}
}

func (b tab) awaitValue(expression, want string) {
	b.s.Helper()
	b.until(expression, want, func(got, want string) bool { return got == want })
}

func element(selector string) string { return "document.querySelector(" + lab.Quote(selector) + ")" }

func countOf(selector string) string {
	return "document.querySelectorAll(" + lab.Quote(selector) + ").length"
}

// awaitText waits until an element is visible and contains some text.
func (b tab) awaitText(selector, text string) {
	b.s.Helper()
	b.awaitValue(element(selector)+"?.checkVisibility()", "true")
	b.until(element(selector)+`.innerText.replace(/\s+/g, " ")`, text, strings.Contains)
}

// click waits for an element and clicks it. A live page may move the element from under the
// mouse. The click is then cancelled and made again.
func (b tab) click(selector string) {
	b.s.Helper()
	b.awaitText(selector, "")
	for hit := "false"; hit != "true"; hit = b.eval("window.hit") {
		var x, y float64
		_, err := fmt.Sscanf(b.eval(`(e => {
			window.hit = false;
			window.onTarget ??= (click) => (hit ||= aim.contains(click.target)) || (click.preventDefault(), click.stopPropagation());
			window.aim = e;
			addEventListener("click", onTarget, {capture: true, once: true});
			e.scrollIntoView({block: "nearest"});
			const r = e.getBoundingClientRect();
			return [r.x + r.width / 2, r.y + r.height / 2];
		})(`+element(selector)+")"), "%f,%f", &x, &y)
		b.s.check(err)
		b.s.check(b.Do(chromedp.MouseClickXY(x, y)))
	}
}

func (b tab) press(keys string) {
	b.s.Helper()
	b.s.check(b.Do(chromedp.KeyEvent(keys)))
}

// shortcut presses a letter that the page handles as a shortcut. press would also type the
// letter, because it sends the character separately from the key.
func (b tab) shortcut(key string) {
	b.s.Helper()
	b.s.check(b.Do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		_, err := chromedp.Call(ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: input.DispatchKeyEventTypeKeyDown, Key: key, Text: key})
		return err
	})))
}

// enter replaces the text of a field, and presses Enter.
func (b tab) enter(selector, text string) {
	b.s.Helper()
	b.click(selector)
	b.eval(element(selector) + ".select()")
	b.press(kb.Backspace + text + kb.Enter)
}

// drop drags files onto the page.
func (b tab) drop(paths ...string) {
	b.s.Helper()
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, step := range []input.DispatchDragEventType{input.DispatchDragEventTypeDragEnter, input.DispatchDragEventTypeDragOver, input.DispatchDragEventTypeDrop} {
		b.s.check(b.Do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			_, err := chromedp.Call(ctx, input.DispatchDragEvent, input.DispatchDragEventParams{Type: step, X: 200, Y: 200, Data: data})
			return err
		})))
	}
}

// fits checks that the page needs no scrolling sideways.
func (b tab) fits(screen lab.Screen) {
	b.s.Helper()
	b.awaitValue("document.documentElement.scrollWidth", fmt.Sprint(screen.Width))
}

func (b tab) hasNoErrors() {
	b.s.Helper()
	if errors := b.Errors(); len(errors) > 0 {
		b.s.Errorf("the console has %q", errors)
	}
}
