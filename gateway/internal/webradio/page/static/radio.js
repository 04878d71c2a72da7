// A radio that is switched on, without its screen. The phone's page and the console's dispatcher each draw one.
import { Link, final, pause, randomText } from './link.js';
import { Mayday } from './mayday.js';
import { Replay } from './replay.js';
import { Sound } from './sound.js';
import { Talk } from './talk.js';
import { Texts } from './texts.js';
import { signal } from './tones.js';

const controlsEvery = 1900, retryEvery = 300, unheardAfter = 7000; // ms
const silence = 2700, connectWait = 5600, offerWait = 8000;
const lostSignalEvery = 15_000, noticeShown = 8000, commandWait = 5000;
const lowered = .25; // the volume of other talkers during an emergency

export class Radio {
  state; // the gateway's last word
  connected = false;
  ended; // the refusal that switched it off
  chosen; // the channel of the talk key
  home; // the group that the user chose last
  muted = new Set();
  people = ''; // the group whose members are wanted
  notice; // the latest, for a few seconds

  #link;
  #context;
  #off = new AbortController();
  #stream;
  #problem = '';
  #serial = 0;
  #asking = 0;
  #asked = 0;
  #answered = 0;
  #streamed = 0; // when the stream was opened, or last spoke
  #served;
  #lostSignalled = 0;
  #outbox = Promise.resolve();
  #wakeLock;
  #onEnd;
  #noticeTimer;

  // context is an AudioContext that was made during a tap. storage keeps a press of the emergency key.
  constructor({ user, token, home, context, storage, onChange }) {
    Object.assign(this, { user, token, home, chosen: home });
    this.#context = context;
    this.onChange = () => {
      if (this.#off.signal.aborted) return;
      this.#settle();
      onChange();
    };
    this.#onEnd = onChange;
    this.#link = new Link(token);
    this.texts = new Texts(user);
    this.talk = new Talk(this);
    this.replay = new Replay(this.#context, onChange);
    this.sound = new Sound({
      exchange: async sdp => (await this.#link.call('POST', 'sound', { sdp, channel: this.chosen }, offerWait)).sdp,
      onStream: (i, stream) => this.replay.attach(i, stream),
      onChange: this.onChange,
    });
    this.mayday = new Mayday(this.#link, storage, onChange);

    const { signal } = this.#off, ticker = setInterval(() => this.#tick(), retryEvery);
    signal.addEventListener('abort', () => clearInterval(ticker));
    document.addEventListener('visibilitychange', () => this.#wake(), { signal });
    addEventListener('pointerup', () => this.#unblock(), { signal });
    addEventListener('offline', () => this.#stream?.abort(), { signal });
    addEventListener('pagehide', () => this.switchOff(), { signal });
    this.#wake();
    this.#follow();
  }

  get on() { return !this.#off.signal.aborted; }
  get channels() { return this.state?.channels ?? []; }
  get screenStaysOn() { return this.#wakeLock !== null; }
  get silent() { return this.sound.blocked || this.#served && this.#context.state !== 'running'; }

  channel(id = this.chosen) { return this.channels.find(c => c.id === id); }
  nameOf(id) { return this.channel(id)?.name ?? id.replace(/^@/, ''); }

  // problem says why there is no service, or is empty.
  get problem() {
    if (!this.connected) return this.#problem || (this.state ? 'The site does not answer.' : 'Looking for the site.');
    if (!this.state.on_air) return this.state.problem ?? 'Joining the site.';
    return this.sound.working ? '' : 'Sound is not connected.' + this.sound.advice;
  }

  // starting is true until there has been service, unless something has gone wrong.
  get starting() { return !this.#served && !this.#lostSignalled; }

  // emergencies has the user's own press in it from the first moment.
  get emergencies() {
    const { press, refusal } = this.mayday, channel = press?.to ?? refusal?.channel;
    const told = (this.state?.emergencies ?? []).filter(e => !(e.own && (e.channel === channel || channel === '')));
    const own = channel !== undefined && { own: true, channel, name: this.nameOf(channel), state: press ? 'pending' : 'refused', reason: refusal?.reason, location: press?.location };
    return [...own ? [own] : [], ...told.filter(e => e.own), ...told.filter(e => !e.own)];
  }

  signal(name) { signal(this.#context, name); }

  choose(id) {
    if (this.talk.down) return;
    this.chosen = id;
    if (!id.startsWith('@')) this.home = id;
    this.setListening(id, true);
  }

  setListening(id, on) {
    this.muted[on ? 'delete' : 'add'](id);
    this.sendControls();
    this.onChange();
  }

  showPeople(group) {
    this.people = group;
    this.sendControls();
  }

  press(id) {
    if (id) this.choose(id);
    const problem = this.problem && 'There is no service.' || !this.sound.canSpeak && (this.sound.microphoneProblem || 'The microphone is not open yet.');
    this.replay.stop();
    if (problem) this.talk.fail(problem);
    else this.talk.start(this.chosen);
  }

  raise() {
    const to = this.home ?? this.chosen ?? ''; // until there has been service the groups are unknown, and the gateway chooses
    if (!to && this.state) return this.notify('You have no voice group to raise an emergency in.');
    this.notify(); // it may say that no emergency was raised
    if (to) this.choose(to);
    this.mayday.raise(to);
    this.signal('raised');
  }

  cancel({ own, user, channel }) {
    const unconfirmed = own && !this.state?.emergencies.some(e => e.own && e.channel === channel);
    if (own) this.mayday.withdraw(channel);
    this.#command({ verb: 'cancel', to: channel, user: own ? '' : user }, Infinity).catch(error => unconfirmed || this.notify(error.message));
  }

  // act takes call, answer, hangup or acknowledge.
  act(verb, fields) {
    this.#command({ verb, ...fields }, verb === 'acknowledge' ? Infinity : commandWait).catch(error => {
      if (verb === 'acknowledge') this.texts.take({ id: fields.message });
      this.notify(error.message);
    });
  }

  sendText(to, name, text) {
    const id = randomText();
    this.texts.take({ id, channel: to, name, text, status: 'waiting' });
    this.onChange();
    this.#outbox = this.#outbox.then(() => this.#command({ id, verb: 'text', to, text }, Infinity))
      .then(() => this.texts.remove(id), error => this.texts.take({ id, status: 'not sent', reason: error.message })).then(this.onChange);
  }

  async #command(command, wait) {
    command = { id: randomText(), ...command };
    for (const deadline = performance.now() + wait; this.on && performance.now() < deadline; await pause(retryEvery)) {
      try {
        return await this.#link.call('POST', 'commands', command);
      } catch (error) {
        if (final(error)) throw error;
      }
    }
    throw new Error('The site did not answer.');
  }

  notify(text) {
    clearTimeout(this.#noticeTimer);
    this.notice = text;
    this.#noticeTimer = text && setTimeout(() => this.notify(), noticeShown);
    this.onChange();
  }

  sendControls() {
    if (!this.connected || this.#asking >= 3) return; // a browser has six connections, and an emergency must find one free
    this.#asking++;
    this.#asked = performance.now();
    const controls = { serial: ++this.#serial, press: this.talk.press, muted: [...this.muted], people: this.people, texts: this.texts.revision };
    this.#link.call('PUT', 'controls', controls).then(() => { this.#answered = performance.now(); }, () => {}).finally(() => this.#asking--);
  }

  #tick() {
    const now = performance.now(), { press } = this.talk, unanswered = press && (!press.down || this.state.key.number !== press.number);
    if (now - this.#asked > (unanswered ? retryEvery : controlsEvery)) this.sendControls();
    if (this.connected && now - this.#answered > unheardAfter) this.#stream.abort(); // the link works only towards the phone
    // One lost packet can stall the stream for seconds while voice still flows. So service ends only when nothing at all comes.
    const dead = this.connected ? now - Math.max(this.#streamed, this.#answered, this.sound.heard) > silence : now - this.#streamed > connectWait;
    if (dead) this.#stream.abort();
    this.sound.listen();
    if (this.#lostSignalled && now - this.#lostSignalled > lostSignalEvery) this.#signalLost();
  }

  async #follow() {
    const began = performance.now();
    for (let take = true; this.on; await pause(retryEvery)) {
      this.#stream = new AbortController();
      this.#streamed = performance.now();
      try {
        await this.#link.follow(take, (name, data) => {
          take = false;
          this.#streamed = performance.now();
          if (name === 'state') this.#takeState(data);
          else if (name === 'text' && this.texts.take(data)) this.signal(data.wants_acknowledgement ? 'call' : 'text');
          if (name === 'beat') this.#tick(); // a browser slows the timers of a tab that is not in front
          else this.onChange();
          if (this.starting && performance.now() - began > 10_000) this.#signalLost();
        }, this.#stream.signal);
      } catch (error) {
        if (error.status === 401 || error.status === 409) return this.switchOff(error);
        if ((this.#problem = error.status ? error.message : '')) await pause(1000);
      }
      this.connected = false;
      this.texts.revision = 0;
      if (this.on && !this.#lostSignalled) this.#signalLost();
      this.sound.doubt();
    }
  }

  #takeState(state) {
    const old = this.state, sameRun = old?.run === state.run;
    this.state = state;
    if (!sameRun) this.texts.doubt();
    this.#chooseChannel(old);
    if (!this.connected) {
      this.connected = true;
      this.#answered = performance.now();
      this.sendControls();
      this.sound.resume(sameRun);
    }
    this.talk.follow(state.key);
    this.mayday.follow(state);
    this.replay.follow(state.tracks);
    if (state.tracks.some(t => t?.emergency)) this.replay.stop();
    const seen = sameRun && old.notices.at(-1)?.number || 0;
    const fresh = state.notices.filter(n => n.number > seen);
    if (fresh.length > 0) this.notify(fresh.map(n => n.text).join(' '));
    for (const e of state.emergencies) {
      const before = old?.emergencies.find(b => b.user === e.user && b.channel === e.channel);
      if (!e.own && e.pressed !== before?.pressed) this.signal('emergency');
      else if (e.own && e.state !== before?.state && e.state !== 'pending') this.signal(e.state === 'refused' ? 'refused' : 'confirmed');
    }
  }

  // The key goes to a private call when that begins, and back to the user's group when it ends.
  #chooseChannel(old) {
    const groups = this.channels.filter(c => !c.id.startsWith('@'));
    if (!groups.some(g => g.id === this.home)) this.home = groups[0]?.id;
    for (const c of this.channels.filter(c => c.call && c.call !== old?.channels.find(b => b.id === c.id)?.call)) {
      const inEmergency = this.emergencies.some(e => e.own && e.channel === this.chosen);
      if (c.call === 'offered' || c.call === 'active' && c.id.startsWith('@') && c.id !== this.chosen) this.signal('call');
      if (c.call !== 'offered' && c.id.startsWith('@') && !this.talk.down && !inEmergency) this.chosen = c.id;
    }
    const fresh = this.state.emergencies.find(e => e.own && e.state !== 'refused' && !old?.emergencies.some(b => b.own && b.channel === e.channel));
    if (this.channel(fresh?.channel ?? '') && !this.talk.down) this.chosen = fresh.channel; // it may not be the group that was chosen
    if (!this.channel()) this.chosen = this.home;
  }

  // settle makes the microphone, the speakers and the tones agree with how things now stand.
  #settle() {
    const served = !this.problem, tracks = this.state?.tracks ?? [];
    if (!served && this.talk.press) this.talk.fail('The connection was lost.');
    if (served && (!this.#served || this.#lostSignalled)) {
      this.#served = true;
      this.#lostSignalled = 0;
      this.signal('back');
    } else if (!served && this.#served && !this.#lostSignalled) {
      this.#signalLost();
    }
    this.sound.setReady(served && !document.hidden);
    this.sound.useCodec(this.channel()?.codec);
    const routine = this.talk.down ? 0 : tracks.some(t => t?.emergency) ? lowered : 1;
    if (tracks.length > 0) this.sound.setVolumes(tracks.map(t => t?.emergency ? 1 : routine));
  }

  #signalLost() {
    this.#lostSignalled = performance.now();
    this.signal('lost');
    this.onChange();
  }

  async #wake() {
    if (!document.hidden) {
      this.#unblock();
      this.sound.openMicrophone();
      this.#wakeLock = await navigator.wakeLock?.request('screen').catch(() => null) ?? null;
      if (!this.on) this.#wakeLock?.release();
    }
    this.onChange();
  }

  #unblock() {
    this.#context.resume().then(this.onChange, () => {});
    if (this.sound.blocked) this.sound.play();
  }

  // switchOff takes the gateway's refusal, if that is the cause.
  switchOff(refusal) {
    if (!this.on) return;
    this.talk.cut();
    this.ended = refusal;
    if (refusal) this.signal('lost');
    else this.#link.call('DELETE', 'controls').catch(() => {}); // the gateway also notices by itself
    this.#off.abort();
    this.#stream?.abort();
    this.sound.close();
    this.mayday.close();
    this.#wakeLock?.release();
    pause(1500).then(() => this.#context.close());
    this.#onEnd();
  }
}
