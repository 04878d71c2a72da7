// The emergency key. A press is stored, and repeated until the gateway has confirmed or refused it.
import { final, pause, randomText } from './link.js';

const repeatEvery = 500;

// keptPress returns a press that had no outcome when the radio was switched off.
export function keptPress(storage, token) {
  const kept = JSON.parse(storage.getItem('mayday'));
  return kept && kept.token === token ? kept.press : undefined;
}

export class Mayday {
  press; // that has no outcome yet
  refusal; // of the last, if the handset would not even raise it
  location;

  #link;
  #storage;
  #onChange;
  #watch;
  #unlocated; // the channel of an emergency that was raised before there was a fix
  #closed = false;

  constructor(link, storage, onChange) {
    this.#link = link;
    this.#storage = storage;
    this.#onChange = onChange;
    // The browser asks for leave now, and not when the user is in trouble.
    this.#watch = navigator.geolocation?.watchPosition(({ coords }) => {
      this.location = { lat: coords.latitude, lon: coords.longitude };
      if (this.#unlocated !== undefined) this.raise(this.#unlocated);
    }, () => {}, { enableHighAccuracy: true });
    const kept = keptPress(storage, link.token);
    if (kept && !kept.location) this.#unlocated = kept.to;
    if (kept) this.#send(kept);
  }

  raise(to) {
    this.#unlocated = this.location ? undefined : to;
    this.#send({ id: randomText(), verb: 'raise', to, location: this.location });
  }

  async #send(press) {
    this.#keep(press);
    while (this.press === press && !this.#closed) {
      try {
        await this.#link.call('POST', 'commands', press);
      } catch (error) {
        if (final(error) && this.press === press) this.#keep(undefined, { channel: press.to, reason: error.message });
      }
      await pause(repeatEvery);
    }
  }

  #keep(press, refusal) {
    Object.assign(this, { press, refusal });
    try {
      this.#storage.setItem('mayday', JSON.stringify(press ? { token: this.#link.token, press } : null));
    } catch {
      // It is sent all the same.
    }
    this.#onChange();
  }

  // follow takes the gateway's state.
  follow({ raised, emergencies }) {
    const own = channel => emergencies.find(e => e.own && (e.channel === channel || channel === ''));
    if (this.#unlocated === '') this.#unlocated = own('')?.channel ?? '';
    if (this.press && raised === this.press.id && own(this.press.to)?.state !== 'pending') this.#keep();
    if (!this.press && (own(this.#unlocated)?.state ?? 'refused') === 'refused') this.#unlocated = undefined;
  }

  withdraw(channel) {
    if (this.#unlocated === channel) this.#unlocated = undefined;
    if ((this.press?.to ?? this.refusal?.channel) === channel) this.#keep();
  }

  close() {
    this.#closed = true;
    navigator.geolocation?.clearWatch(this.#watch);
  }
}
