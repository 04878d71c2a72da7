package radio

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gdamore/tcell/v2"

	"example.com/iopsgw/sdk/client"
)

func (t *terminal) onInput(event tcell.Event) {
	switch e := event.(type) {
	case *tcell.EventResize:
		t.screen.Sync()
	case *tcell.EventPaste:
		t.pasting = e.Start()
	case *tcell.EventKey:
		switch {
		case e.Key() == tcell.KeyCtrlC:
			t.quit = true
		case t.prompt != nil:
			t.edit(e)
		case !t.pasting: // pasted text must not work the keys
			t.onKey(e)
		}
		_ = t.radio.read() // somebody is looking; it fails only after Close
	}
}

func (t *terminal) edit(e *tcell.EventKey) {
	switch p := t.prompt; {
	case e.Key() == tcell.KeyRune && len(p.text) < maxTyped:
		p.text = append(p.text, e.Rune())
	case t.pasting && len(p.text) < maxTyped:
		p.text = append(p.text, ' ')
	case t.pasting:
	case e.Key() == tcell.KeyBackspace || e.Key() == tcell.KeyBackspace2:
		p.text = p.text[:max(0, len(p.text)-1)]
	case e.Key() == tcell.KeyCtrlU:
		p.text = nil
	case e.Key() == tcell.KeyEscape:
		t.prompt = nil
	case e.Key() == tcell.KeyEnter:
		if t.prompt = nil; len(p.text) > 0 {
			p.enter(string(p.text))
		}
	}
}

func (t *terminal) onKey(e *tcell.EventKey) {
	again, helping := t.asked == e.Rune(), t.helping
	t.asked, t.helping = 0, false
	move := func(by int) {
		if n := len(t.channels); n > 0 && !t.ptt.down {
			t.selected = (t.selected + by + n) % n
			t.home = t.selected
		}
	}
	_, height := t.screen.Size()
	switch e.Key() {
	case tcell.KeyUp, tcell.KeyBacktab:
		move(-1)
	case tcell.KeyDown, tcell.KeyTab:
		move(1)
	case tcell.KeyPgUp:
		t.scrolled += max(1, height/3)
	case tcell.KeyPgDn:
		t.scrolled = max(0, t.scrolled-max(1, height/3))
	case tcell.KeyEscape:
		t.notice, t.scrolled = "", 0
		t.release()
	case tcell.KeyRune:
		switch key := e.Rune(); {
		case key >= '1' && key <= '9' && int(key-'1') < len(t.channels):
			move(int(key-'1') - t.selected)
		case key == '?':
			t.helping = !helping
		case (key == 'q' || key == 'x') && !again:
			t.asked, t.cancelling = key, t.toCancel(t.chosen())
		case key == 'q':
			t.quit = true
		case key == ':':
			t.ask(":", t.command)
		case key == 'r' || key == 'R':
			if reply, err := t.radio.replyToLast(); err != nil {
				t.refuse(err.Error())
			} else {
				t.compose(reply)
			}
		case key == '!' && (t.untold || len(t.channels) == 0):
			t.raise("")
		case key == 'x':
			t.cancel()
		case len(t.channels) > 0:
			t.onChannelKey(key, e.When())
		}
	default:
	}
}

func (t *terminal) onChannelKey(key rune, now time.Time) {
	// first selects the first channel that suits, unless the selected one does.
	first := func(suits func(*channel) bool) {
		if i := slices.IndexFunc(t.channels, suits); i >= 0 && !suits(t.channels[t.selected]) {
			t.selected = i
		}
	}
	on := func(run func(*Radio, context.Context, string) error) {
		name := t.channels[t.selected].name
		t.start(func(ctx context.Context, r *Radio) error { return run(r, ctx, name) })
	}
	offered := func(c *channel) bool { return c.call.Get("state") == string(client.Offered) }
	switch c := t.channels[t.selected]; key {
	case ' ':
		if !t.ptt.keystroke(now) {
			return
		}
		if t.notice = ""; c.textOnly {
			t.refuse(c.name + " is for messages: press m")
			t.ptt.over(now)
		} else if err := t.radio.press(t.ctx, c.name); err != nil {
			t.refuse(err.Error())
			t.ptt.over(now)
		}
	case '!':
		if first((*channel).takesEmergency); t.channels[t.selected] != c {
			t.home = t.selected
		}
		t.raise(t.channels[t.selected].name)
	case 'a', 'A':
		first(offered)
		on((*Radio).answer)
	case 'h', 'H':
		first(offered)
		on((*Radio).hangup)
	case 'c', 'C':
		t.start(func(ctx context.Context, r *Radio) error {
			return r.call(ctx, r.target(c.name), client.CallOptions{Listen: true, Manual: !c.group})
		})
	case 'm', 'M':
		first(func(c *channel) bool { return c.textOnly || !c.group && c == t.channels[t.selected] })
		t.compose(client.Message{To: t.radio.target(t.channels[t.selected].name)})
		t.selected = slices.Index(t.channels, c) // the talk key stays where it was
	}
}

// raise acts at once, since other commands may fill every slot.
func (t *terminal) raise(name string) {
	if err := t.radio.raise(name, nil); err != nil {
		t.refuse("Emergency NOT raised: " + err.Error())
	}
}

// chosen returns the selected channel, or nil if there is none.
func (t *terminal) chosen() *channel {
	if len(t.channels) == 0 {
		return nil
	}
	return t.channels[t.selected]
}

// cancelQuestion says what the second stroke of the cancel key will do.
func (t *terminal) cancelQuestion() string {
	switch all := t.cancelling; {
	case len(all) == 0:
		return "There is no emergency to cancel"
	case len(all) > 1:
		return fmt.Sprintf("Say whose emergency, as in :cancel %s %s", all[0].channel.name, all[0].user)
	case all[0].state() == client.EmergencyRefused:
		return "Press x again to hide the refused emergency"
	case all[0].own:
		return "x again cancels your emergency" + all[0].where()
	}
	return fmt.Sprint("x again cancels the emergency of ", t.cancelling[0])
}

// cancel acts on the emergency that the question named, whatever has been raised since.
func (t *terminal) cancel() {
	switch all := t.cancelling; {
	case len(all) != 1:
		t.refuse(t.cancelQuestion())
	case all[0].state() == client.EmergencyRefused:
		t.dismiss(all[0])
	default:
		if err := t.radio.cancel(all[0].channel.name, all[0].user); err != nil {
			t.refuse(err.Error())
		}
	}
}

// ask opens a prompt. The space bar types there, so it could no longer let the key up.
func (t *terminal) ask(label string, enter func(string)) {
	if t.ptt.down {
		t.release()
	}
	t.prompt = &prompt{label: label, enter: enter}
}

func (t *terminal) compose(m client.Message) {
	t.ask("To "+t.radio.of(m.To)+": ", func(text string) {
		m.Payloads, m.WantDelivery, m.WantRead = client.Text(text), true, m.To.User != ""
		if err := t.radio.send(m); err != nil {
			t.refuse(err.Error() + "; not sent: " + text)
		}
	})
}

func (t *terminal) command(line string) {
	var c Command
	if err := c.UnmarshalText([]byte(line)); err != nil {
		t.refuse(err.Error())
		return
	}
	t.start(c.run)
}
