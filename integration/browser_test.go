package integration

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

// browser is one window of Chromium, which shares no storage with any other.
type browser struct {
	t   *testing.T
	ctx context.Context

	mu sync.Mutex
	// requests has every URL that a page has asked for, and complaints every
	// exception and every breach of a page's policy.
	requests, complaints []string
}

// chromium is started once for all tests, since to start it takes longer than most of them. It gives nil if there is none.
var chromium = sync.OnceValues(func() (context.Context, error) {
	// The headless shell has the same engine as the others, without their own windows and services.
	names := []string{"chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"}
	i := slices.IndexFunc(names, func(name string) bool {
		_, err := exec.LookPath(name)
		return err == nil
	})
	if i < 0 {
		return nil, nil
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(names[i]), chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // It does not start as root otherwise.
	}
	allocated, free := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, quit := chromedp.NewContext(allocated)
	closeChromium = func() {
		quit()
		free()
	}
	return ctx, chromedp.Do(ctx)
})

// closeChromium is called once all tests have ended.
var closeChromium = func() {}

func newBrowser(t *testing.T) *browser {
	shared, err := chromium()
	if must(t, err); shared == nil {
		t.Skip("Chromium is not installed")
	}
	ctx, closeTab := chromedp.NewContext(shared, chromedp.WithNewBrowserContext())
	b := &browser{t: t, ctx: ctx}
	var readers sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		readers.Wait()
	})
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1360, 860)))
	requests, messages := chromedp.Events(ctx, network.RequestWillBeSent), chromedp.Console(ctx)
	note := func(list *[]string, line string) {
		b.mu.Lock()
		defer b.mu.Unlock()
		*list = append(*list, line)
	}
	readers.Go(func() {
		for r, err := range requests {
			if err == nil {
				note(&b.requests, r.Request.URL)
			}
		}
	})
	readers.Go(func() {
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Source == "security") {
				note(&b.complaints, m.String())
			}
		}
	})
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

func evaluate[T any](b *browser, format string, args ...any) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	must(b.t, err)
	return value
}

// text returns what can be seen of the elements that a selector finds, a line for each.
func (b *browser) text(selector string) string {
	b.t.Helper()
	return evaluate[string](b, `[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText.replace(/\s+/g, ' ')).join('\n')`, selector)
}

func (b *browser) sees(selector string, wants ...string) {
	b.t.Helper()
	var got string
	defer func() {
		if b.t.Failed() {
			b.t.Logf("%s shows %q", selector, got)
		}
	}()
	eventually(b.t, fmt.Sprintf("%s shows %q", selector, wants), func() bool {
		got = b.text(selector)
		return !slices.ContainsFunc(wants, func(want string) bool { return !strings.Contains(got, want) })
	})
}

func (b *browser) counts(selector string, want int) {
	b.t.Helper()
	var got int
	defer func() {
		if got != want {
			b.t.Logf("there are %d at %s", got, evaluate[string](b, `location.href`))
		}
	}()
	eventually(b.t, fmt.Sprintf("there are %d of %s", want, selector), func() bool {
		got = evaluate[int](b, `document.querySelectorAll(%q).length`, selector)
		return got == want
	})
}

// aim reaches only what a person could. It holds no node, since the page redraws them.
func (b *browser) aim(selector string) (x, y float64) {
	b.t.Helper()
	var at []float64
	eventually(b.t, selector+" can be clicked", func() bool {
		at = evaluate[[]float64](b, `{ const e = document.querySelector(%q); e?.scrollIntoView({block: 'center'});
			const r = e?.getClientRects()[0]; r ? [r.x + r.width / 2, r.y + r.height / 2] : [] }`, selector)
		return len(at) == 2
	})
	return at[0], at[1]
}

// click aims again if the page has moved since it aimed. A click that misses does nothing.
func (b *browser) click(selector string) {
	b.t.Helper()
	eventually(b.t, "a click hits "+selector, func() bool {
		x, y := b.aim(selector)
		evaluate[bool](b, `window.referee = e => {
			window.hit = document.querySelector(%q)?.contains(e.target) ?? false;
			if (!hit) { e.preventDefault(); e.stopPropagation() }
		}; addEventListener('click', referee, true); window.hit = false`, selector)
		b.do(chromedp.MouseClickXY(x, y))
		return evaluate[bool](b, `removeEventListener('click', referee, true); hit`)
	})
}

// asked counts the requests so far whose URL has a part.
func (b *browser) asked(part string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(b.requests), func(url string) bool { return !strings.Contains(url, part) }))
}

// follow clicks something that loads a page, and returns once it has. A script that is sent any sooner fails if the page is replaced under it.
func (b *browser) follow(selector string) *network.Response {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	page, err := chromedp.RunResponse(ctx, chromedp.MouseClickXY(b.aim(selector)))
	must(b.t, err)
	return page
}

// fill replaces what a field has, by keys.
func (b *browser) fill(selector, keys string) {
	b.t.Helper()
	evaluate[bool](b, `{ const e = document.querySelector(%q); e.focus(); e.select?.(); true }`, selector)
	b.do(chromedp.KeyEvent(keys))
}

// shoot saves the window in the folder that TCDN_SCREENSHOTS names, if any.
func (b *browser) shoot(name, scheme string, width, height int64) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	must(b.t, err)
	b.do(chromedp.EmulateViewport(width, height))
	if evaluate[bool](b, `new Promise(done => requestAnimationFrame(() => { scrollTo(0, 0); done(document.documentElement.scrollWidth > innerWidth) }))`) {
		b.t.Errorf("the page is wider than %d pixels", width)
	}
	if dir := os.Getenv("TCDN_SCREENSHOTS"); dir != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(dir, name+".png"), png, 0o600))
	}
}

// keptTo checks all that the tab has done so far.
func (b *browser) keptTo(origin string) {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	outside := slices.DeleteFunc(slices.Clone(b.requests), func(url string) bool {
		return strings.HasPrefix(url, origin+"/") || strings.HasPrefix(url, "data:") // The browser draws a date field's icon from a data URL.
	})
	if len(b.requests) == 0 || len(outside)+len(b.complaints) > 0 {
		b.t.Errorf("of %d requests, these went elsewhere: %q; complaints: %q", len(b.requests), outside, b.complaints)
	}
}
