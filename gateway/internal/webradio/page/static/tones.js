// What the user hears and feels without looking. Each signal is a list of pitches in hertz, with their milliseconds. 0 is a rest.
const signals = {
  granted: [[1320, 60]],
  queued: [[660, 80], [0, 80], [660, 80]],
  refused: [[330, 180], [0, 60], [330, 180], [0, 60], [247, 350]],
  warned: [[990, 70], [0, 70], [990, 70], [0, 70], [990, 70]],
  text: [[880, 90], [1175, 140]],
  call: [[784, 200], [988, 200], [784, 200], [988, 200]],
  lost: [[440, 250], [330, 250], [220, 500]],
  back: [[440, 90], [660, 90], [880, 140]],
  raised: [[1047, 500]],
  confirmed: [[784, 120], [0, 60], [1047, 120], [0, 60], [1319, 240]],
  emergency: [[960, 200], [720, 200], [960, 200], [720, 200], [960, 200], [720, 200]],
};
const volume = .3, edge = .005;

export function signal(context, name) {
  const oscillator = new OscillatorNode(context), gain = new GainNode(context, { gain: 0 });
  let at = context.currentTime;
  for (const [hertz, ms] of signals[name]) {
    if (hertz) {
      oscillator.frequency.setValueAtTime(hertz, at);
      gain.gain.setTargetAtTime(volume, at, edge).setTargetAtTime(0, at + ms / 1000 - 4 * edge, edge);
    }
    at += ms / 1000;
  }
  oscillator.connect(gain).connect(context.destination);
  oscillator.start();
  oscillator.stop(at + .05);
  // A pattern is spells of buzzing and of rest, in turn.
  navigator.vibrate?.(signals[name].flatMap(([hertz, ms]) => hertz ? [ms, 0] : [0, ms]));
}
