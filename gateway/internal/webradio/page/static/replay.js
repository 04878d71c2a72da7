// The last transmissions that were heard. They are in the page's memory only.
import { trackCount } from './sound.js';

const mostClips = 8;

export class Replay {
  clips = []; // newest first
  playing;

  #context;
  #onChange;
  #recorders;
  #sources = [];
  #current = []; // each track's clip
  #recording = new Map();
  #serial = 0;
  #player;

  constructor(context, onChange) {
    this.#context = context;
    this.#onChange = onChange;
    this.#recorders = context.audioWorklet.addModule(new URL('recorder.js', import.meta.url)).then(() => Array.from({ length: trackCount }, () => {
      const recorder = new AudioWorkletNode(context, 'recorder');
      recorder.port.onmessage = ({ data }) => this.#keep(data);
      recorder.connect(context.destination); // it makes no sound, but a node that leads nowhere may not be run
      return recorder;
    }), () => []); // the radio works without replay
  }

  async attach(index, stream) {
    const recorder = (await this.#recorders)[index];
    if (!recorder || this.#context.state === 'closed') return;
    this.#sources[index]?.disconnect();
    this.#sources[index] = this.#context.createMediaStreamSource(stream);
    this.#sources[index].connect(recorder);
  }

  // follow takes who is on each track now.
  async follow(tracks) {
    (await this.#recorders).forEach((recorder, i) => {
      const track = tracks[i];
      if (track?.burst !== this.#current[i]?.burst) {
        this.#current[i] = track ? { at: new Date(), id: ++this.#serial } : undefined;
        if (track) this.#recording.set(this.#serial, this.#current[i]);
        recorder.port.postMessage(track ? this.#serial : 0);
      }
      if (track) Object.assign(this.#current[i], track); // the talker may be named late
    });
  }

  #keep({ burst: id, samples }) {
    const clip = this.#recording.get(id);
    this.#recording.delete(id);
    if (samples.length === 0) return;
    clip.sound = new AudioBuffer({ length: samples.length, sampleRate: this.#context.sampleRate });
    clip.sound.copyToChannel(samples, 0);
    this.clips = [clip, ...this.clips].slice(0, mostClips);
    this.#onChange();
  }

  play(clip) {
    this.stop();
    this.playing = clip;
    this.#player = new AudioBufferSourceNode(this.#context, { buffer: clip.sound });
    this.#player.onended = () => this.stop();
    this.#player.connect(this.#context.destination);
    this.#player.start();
    this.#onChange();
  }

  stop() {
    if (!this.playing) return;
    this.#player.onended = null;
    this.#player.stop();
    this.playing = undefined;
    this.#onChange();
  }
}
