//go:build browser

package pagetest

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/proctest"
)

var screenshots = flag.String("screenshots", "", "keep pictures in this `folder`")

// page is a console, open in a browser of its own.
type page struct {
	t       *testing.T
	ctx     context.Context
	console *console.Console
	url     string

	mu         sync.Mutex
	complaints []string // exceptions, failed loads and breaches of the content security policy
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, source console.Source) *page {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	p := &page{t: t, url: "http://" + listener.Addr().String() + "/", console: console.Start(listener, source, console.Options{Version: "(devel)"})}
	t.Cleanup(p.console.Close)

	// The browser resolves no name, so it can reach nothing but the console.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	p.ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	messages := chromedp.Console(p.ctx)
	go func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			p.mu.Lock()
			p.complaints = append(p.complaints, message.String())
			p.mu.Unlock()
		}
	}()
	check(t, chromedp.Do(p.ctx, chromedp.EmulateViewport(1200, 700), chromedp.Navigate(p.url)))
	return p
}

func evaluate[T any](p *page, script string) T {
	p.t.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	check(p.t, err)
	return result
}

func (p *page) await(condition string) {
	p.t.Helper()
	proctest.Await(p.t, condition, func() bool {
		return evaluate[bool](p, fmt.Sprintf("new Promise((done) => setTimeout(() => done(Boolean(%s)), 100))", condition))
	})
}

// shows waits until an element is visible and has the text.
func (p *page) shows(selector, text string) {
	p.t.Helper()
	p.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some((e) => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

// inspect checks that the page is in order at a width, and takes its picture.
func (p *page) inspect(name, scheme string, width int64) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(p.t, err)
	check(p.t, chromedp.Do(p.ctx, chromedp.EmulateViewport(width, 700)))
	p.await(`(({width}) => Math.abs(document.querySelector("svg .grid").getAttribute("x2") - width) < 10)(document.querySelector("svg").getBoundingClientRect())`)
	if *screenshots != "" {
		picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
		check(p.t, err)
		check(p.t, os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%d.png", name, scheme, width)), picture, 0o600))
	}
	if evaluate[bool](p, "document.documentElement.scrollWidth > innerWidth") {
		p.t.Errorf("the page is wider than %d pixels", width)
	}
	for _, loaded := range evaluate[[]string](p, `performance.getEntriesByType("resource").map((e) => e.name)`) {
		if !strings.HasPrefix(loaded, p.url) {
			p.t.Errorf("the page loaded %s", loaded)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.complaints) > 0 {
		p.t.Errorf("the browser complained: %q", p.complaints)
	}
}
