// The talk key, from the finger to the microphone. The gateway has the last word on each press.

const tail = 150; // ms for which the microphone stays live after the key has come up, since its sound lags
const answerWait = 3000;
const outcomeShown = 5000;

export class Talk {
  press; // until its outcome is known
  status = {}; // state and reason, as the gateway's Key has them

  #radio;
  #presses = 0;
  #lifting;
  #timer;

  // radio has sound, signal(name), sendControls() and onChange().
  constructor(radio) {
    this.#radio = radio;
  }

  get down() {
    return Boolean(this.press?.down);
  }

  start(to) {
    if (this.#lifting && this.press.to === to) { // a finger that bounced
      clearTimeout(this.#lifting);
      this.#lifting = undefined;
      return;
    }
    if (this.#lifting) this.cut();
    if (this.down) return;
    this.#radio.sound.setLive(true);
    this.press = { number: ++this.#presses, to, down: true };
    this.#show({ state: 'asking', to });
    this.#timer = setTimeout(() => this.fail('The site did not answer.'), answerWait);
    this.#radio.sendControls();
  }

  // finish is the key coming up, as the user meant it to.
  finish() {
    if (this.down) this.#lifting ??= setTimeout(() => this.cut(), tail);
  }

  // cut ends the microphone at once.
  cut() {
    clearTimeout(this.#lifting);
    this.#lifting = undefined;
    if (!this.down) return;
    this.#radio.sound.setLive(false);
    this.press.down = false;
    this.#radio.sendControls();
    this.#radio.onChange();
  }

  fail(reason) {
    const { state, to } = this.status;
    this.cut();
    this.press = undefined;
    this.#show({ state: 'failed', to, reason, wasTalking: state === 'granted' || state === 'warned' });
    this.#timer = setTimeout(() => this.#show({}), outcomeShown);
    this.#radio.signal('refused');
  }

  follow({ number, state, reason, no_voice }) {
    if (number !== this.press?.number) return;
    clearTimeout(this.#timer);
    if (state === 'failed') {
      this.fail(reason);
      if (no_voice) this.#radio.sound.connect();
    } else if (state === 'sent') {
      this.cut();
      this.press = undefined;
      this.#show({});
    } else if (state !== this.status.state) {
      this.#show({ state, to: this.press.to });
      if (this.down) this.#radio.signal(state);
    }
  }

  #show(status) {
    clearTimeout(this.#timer);
    this.status = status;
    this.#radio.onChange();
  }
}

// bindKeys makes each element with data-talk a talk key, and Space the key of the chosen channel. radio returns the radio that may be talked on, if any.
export function bindKeys(radio) {
  let holder; // the pointer's ID, or 'Space'
  let pressed; // the radio, which must hear of the key coming up even if it may no longer be talked on
  const press = (by, channel) => {
    if (holder !== undefined || !radio()) return;
    holder = by;
    pressed = radio();
    pressed.press(channel);
  };
  const lift = (by, how) => {
    if (holder !== by) return;
    holder = undefined;
    pressed.talk[how]();
  };
  const keyOf = e => e.target.closest?.('[data-talk]');
  const typing = e => e.target.closest?.('input, textarea, select, dialog');

  addEventListener('pointerdown', e => {
    if (!keyOf(e) || e.button !== 0) return;
    press(e.pointerId, keyOf(e).dataset.talk);
    if (e.isTrusted) keyOf(e).setPointerCapture(e.pointerId);
  });
  addEventListener('pointerup', e => lift(e.pointerId, 'finish'));
  for (const type of ['pointercancel', 'lostpointercapture']) addEventListener(type, e => lift(e.pointerId, 'cut'));
  addEventListener('contextmenu', e => keyOf(e) && e.preventDefault());
  addEventListener('keydown', e => {
    if (e.code !== 'Space' || typing(e) || !radio()) return;
    e.preventDefault();
    if (!e.repeat) press('Space');
  });
  addEventListener('keyup', e => {
    if (e.code !== 'Space' || holder !== 'Space') return;
    e.preventDefault();
    lift('Space', 'finish');
  });
  // A screen reader or a switch cannot hold a key, and sends a click with no pointer. One starts the burst, and the next ends it.
  addEventListener('click', e => {
    if (!keyOf(e) || e.detail !== 0 || e.pointerType || holder !== undefined) return;
    pressed = radio();
    if (pressed?.talk.down) pressed.talk.finish();
    else pressed?.press(keyOf(e).dataset.talk);
  });
  const drop = () => {
    holder = undefined;
    pressed?.talk.cut();
  };
  addEventListener('blur', drop);
  addEventListener('pagehide', drop);
  addEventListener('hashchange', drop); // the console has left its Dispatch page
  document.addEventListener('visibilitychange', () => document.hidden && drop());
}
