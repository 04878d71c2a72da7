// An audio worklet that records one track. It is told of a burst a little after that has begun, so it always holds the last moment.
const blockSeconds = 128 / sampleRate;
const before = Math.round(.4 / blockSeconds), after = Math.round(.3 / blockSeconds), longest = Math.round(60 / blockSeconds);

registerProcessor('recorder', class extends AudioWorkletProcessor {
  blocks = [];
  burst = 0; // being recorded
  left = Infinity; // blocks, once it has ended

  constructor() {
    super();
    this.port.onmessage = ({ data: burst }) => {
      if (burst && this.burst) this.finish();
      if (burst) this.burst = burst;
      else if (this.burst) this.left = after;
    };
  }

  finish() {
    const samples = new Float32Array(this.blocks.length * 128);
    this.blocks.forEach((block, i) => samples.set(block, i * 128));
    this.port.postMessage({ burst: this.burst, samples }, [samples.buffer]);
    Object.assign(this, { blocks: this.blocks.slice(-before), burst: 0, left: Infinity });
  }

  process([[input]]) {
    const block = !this.burst && this.blocks.length >= before ? this.blocks.shift() : new Float32Array(128);
    if (input) block.set(input);
    else block.fill(0);
    if (this.blocks.length < longest) this.blocks.push(block);
    if (--this.left <= 0) this.finish();
    return true;
  }
});
