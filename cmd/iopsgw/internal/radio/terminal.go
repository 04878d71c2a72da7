package radio

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gdamore/tcell/v2"

	"example.com/iopsgw/sdk/client"
)

const (
	redrawEvery = 50 * time.Millisecond // at most; it is also how often the key is looked at
	maxTyped    = 1000                  // characters
	maxRunning  = 32                    // commands
)

// terminal is the radio's interface for people. One goroutine owns all of it.
type terminal struct {
	*model
	radio  *Radio
	screen tcell.Screen

	ctx     context.Context
	running sync.WaitGroup
	slots   chan struct{}

	selected   int
	home       int // what the user last chose: the talk key returns to it when an answered call ends
	scrolled   int // lines of the log below the screen
	ptt        ptt
	prompt     *prompt
	watched    map[string]bool // nil until the radio is ready
	asked      rune            // the key that waits to be pressed again
	cancelling []raised        // what the cancel key would then act on

	helping, pasting, quit bool
}

// prompt is a line being typed.
type prompt struct {
	label string
	text  []rune
	enter func(text string)
}

// RunTerminal runs a radio on a screen until the user quits or ctx ends.
func RunTerminal(ctx context.Context, screen tcell.Screen, cfg client.Config, opts Options, watch []string) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	events := make(chan Event, maxJournal)
	r, err := Start(cfg, opts, func(e Event) {
		offer(events, e) // a stalled terminal must not stop the sound
	})
	if err != nil {
		return err
	}
	t := &terminal{model: newModel(r.client.Config(), r.names), radio: r, screen: screen, ctx: ctx, slots: make(chan struct{}, maxRunning)}
	defer func() {
		stop()
		t.running.Wait()
		err = errors.Join(err, r.Close())
	}()
	if err := screen.Init(); err != nil {
		return err
	}
	defer screen.Fini()
	screen.EnablePaste()
	for _, name := range watch {
		t.channel(r.of(r.target(name)))
	}

	input, refused := make(chan tcell.Event), make(chan error, 1)
	go screen.ChannelEvents(input, ctx.Done())
	t.running.Go(func() { refused <- r.Ready(ctx) })
	tick := time.NewTicker(redrawEvery)
	defer tick.Stop()
	for stale, drawn := true, time.Now(); !t.quit; {
		select {
		case <-ctx.Done():
			return nil
		case err := <-refused:
			if err != nil && ctx.Err() == nil {
				return err
			}
		case e := <-events:
			t.onEvent(e)
			stale = true
		case e, open := <-input:
			t.quit, stale = !open, true
			t.onInput(e)
		case now := <-tick.C:
			if t.ptt.due(now) {
				t.release()
			}
			if stale || now.Unix() != drawn.Unix() {
				t.draw(now)
				stale, drawn = false, now
			}
		}
	}
	return nil
}

func (t *terminal) onEvent(e Event) {
	switch e.Name {
	case "ready":
		t.watched = map[string]bool{}
	case "profile":
		if t.followProfile(e, t.radio.client.Config()) {
			_ = t.screen.Beep()
		}
	case "released":
		if e.At.After(t.ptt.pressed) {
			t.ptt.over(time.Now())
		}
	default:
		if e.Name == "call-ended" && len(t.channels) > 0 && t.channels[t.selected].name == e.Get("target") {
			t.selected = t.home
		}
		if t.apply(e) {
			_ = t.screen.Beep() // the screen says it too
		}
	}
	if t.watched == nil {
		return
	}
	var fresh []string // whoever is heard of is watched from then on
	for _, c := range t.channels {
		if !t.watched[c.name] {
			t.watched[c.name], fresh = true, append(fresh, c.name)
		}
	}
	if fresh != nil {
		t.running.Go(func() { _ = t.radio.watch(t.ctx, fresh) }) // a refusal leaves the presence blank
	}
}

// start runs what may wait for the network, so that the keys never do.
func (t *terminal) start(run action) {
	select {
	case t.slots <- struct{}{}:
		t.running.Go(func() {
			defer func() { <-t.slots }()
			err := run(t.ctx, t.radio)
			if _, told := errors.AsType[client.EndReason](err); !told || errors.Is(err, client.Busy) {
				t.radio.fail(err)
			}
		})
	default:
		t.refuse("Too many commands are waiting")
	}
}

func (t *terminal) refuse(why string) { t.onEvent(newEvent(time.Now(), "error", "reason", why)) }

// release waits for the burst to end, so that a press right after it finds the key up.
func (t *terminal) release() {
	t.ptt = ptt{}
	if err := t.radio.release(); err != nil {
		t.refuse(err.Error())
	}
}
