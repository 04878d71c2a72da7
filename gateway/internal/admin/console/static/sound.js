// The alarm's sound. A browser lets a page play only after the user has clicked or typed in it.
import { redraw } from './state.js';

const context = new AudioContext();
context.onstatechange = redraw;
for (const gesture of ['click', 'keydown']) addEventListener(gesture, () => context.resume(), { capture: true });

export const soundBlocked = () => context.state !== 'running';

// Two tones in turn, twice, and then a pause in which the dispatcher can hear the radio.
const tones = [960, 720, 960, 720], toneSeconds = .2, roundSeconds = 2, volume = .4;
const round = context.createBuffer(1, roundSeconds * context.sampleRate, context.sampleRate);
round.copyToChannel(Float32Array.from({ length: round.length }, (_, i) => {
  const time = i / context.sampleRate, within = time % toneSeconds;
  const edge = Math.min(1, within * 200, (toneSeconds - within) * 200); // or else each tone starts and ends with a click
  return volume * edge * Math.sin(2 * Math.PI * (tones[Math.floor(time / toneSeconds)] ?? 0) * time);
}), 0);

// The buffer loops by itself, since a browser slows the timers of a tab that is not in front.
function play(loop) {
  const source = new AudioBufferSourceNode(context, { buffer: round, loop });
  source.connect(context.destination);
  source.start();
  return source;
}

export const testSound = () => play(false);

let sounding;

export function setSound(on) {
  if (on) {
    sounding ??= play(true);
  } else {
    sounding?.stop();
    sounding = undefined;
  }
}
