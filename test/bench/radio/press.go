package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/test/bench/rig"
	"example.com/iopsgw/test/soundcard"
)

// host is where the real browsers find the gateway.
const host = "10.77.0.1"

func addInterface() error {
	return errors.Join(rig.Run("ip link add t0 type veth peer name t1"), rig.Run("ip addr add "+host+"/24 dev t0"),
		rig.Run("ip link set t0 up"), rig.Run("ip link set t1 up"))
}

// openChromium returns a page whose radio is switched on, and makes no tones of its own.
func openChromium(ctx context.Context, card *soundcard.Card, user string) (page context.Context, stop func(), err error) {
	i, err := invite(ctx, user)
	if err != nil {
		return nil, nil, err
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.Env(card.Env...), chromedp.DisableGPU,
		chromedp.IgnoreCertErrors, chromedp.Flag("mute-audio", false), chromedp.Flag("use-fake-ui-for-media-stream", true))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, end := chromedp.NewExecAllocator(ctx, options...)
	page, closeTab := chromedp.NewContext(ctx)
	stop = func() { closeTab(); end() }
	if err := chromedp.Do(page, chromedp.Navigate(i.URL), evaluate(`OscillatorNode.prototype.connect = to => to, 0`), chromedp.Click("#start button"), untilIdle); err != nil {
		stop()
		return nil, nil, err
	}
	return page, stop, nil
}

func evaluate(script string) chromedp.Action[chromedp.Void] {
	return chromedp.Evaluate[chromedp.Void](script, chromedp.EvalAwaitPromise)
}

var untilIdle = evaluate(`new Promise(done => setInterval(() => document.querySelector('#talk.idle') && done(), 50))`)

func space(event string) chromedp.Action[chromedp.Void] {
	return evaluate(fmt.Sprintf(`void dispatchEvent(new KeyboardEvent(%q, {code: 'Space'}))`, event))
}

// measurePresses returns milliseconds from the press until the speaker sounds. The microphone hears a tone all the time.
func measurePresses(ctx context.Context, dir string) (delays []float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	card, err := soundcard.Start(dir)
	if err != nil {
		return nil, err
	}
	defer card.Close()
	talker, stopTalker, err := openChromium(ctx, card, "talker")
	if err != nil {
		return nil, err
	}
	defer stopTalker()
	hearer, stopHearer, err := openChromium(ctx, card, "hearer")
	if err != nil {
		return nil, err
	}
	defer stopHearer()
	go card.Say(audio.Tone(1000, 3*time.Minute)) //nolint:errcheck // it ends with the card

	for range *rounds {
		time.Sleep(2 * time.Second)
		card.Heard()
		pressed := time.Now()
		if err := chromedp.Do(talker, space("keydown")); err != nil {
			return nil, err
		}
		for !slices.ContainsFunc(card.Heard(), func(sample int16) bool { return sample > 1000 }) {
			if time.Sleep(2 * time.Millisecond); time.Since(pressed) > 5*time.Second {
				return nil, errors.New("a press was not heard")
			}
		}
		delays = append(delays, float64(time.Since(pressed).Milliseconds()))
		if err := errors.Join(chromedp.Do(talker, space("keyup")), chromedp.Do(hearer, untilIdle)); err != nil {
			return nil, err
		}
	}
	return delays, nil
}
