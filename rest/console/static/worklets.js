// The audio thread. It converts between the sound card's rate and the API's 16 kHz
// by interpolating; the filters in audio.js take out what that would alias.

const wireRate = 16_000;
const frameSamples = 320;
const fullScale = 32_768;

/** Posts the microphone as 20 ms frames of 16-bit PCM. */
class Capture extends AudioWorkletProcessor {
  #frame = new Int16Array(frameSamples);
  #filled = 0;
  #previous = 0;
  /** How far past the previous input sample the next output sample lies. */
  #offset = 0;

  process([[input]]) {
    for (const sample of input ?? []) {
      for (; this.#offset < 1; this.#offset += sampleRate / wireRate) {
        this.#put(this.#previous + (sample - this.#previous) * this.#offset);
      }
      this.#offset -= 1;
      this.#previous = sample;
    }
    return true;
  }

  #put(sample) {
    this.#frame[this.#filled++] = Math.max(-fullScale, Math.min(fullScale - 1, sample * fullScale));
    if (this.#filled < frameSamples) return;
    this.port.postMessage(this.#frame);
    this.#filled = 0;
  }
}

// A burst waits this long before it plays, to ride out the socket's jitter.
const cushion = 0.06 * wireRate;
// After a stall the oldest frames go, so that the delay does not last.
const maxFrames = 20;
const levelInterval = 0.05 * wireRate;

/** Plays the frames posted to it, and posts back how loud they were. */
class Playback extends AudioWorkletProcessor {
  #frames = [];
  #played = 0;
  #wait = cushion;
  #previous = 0;
  #next = 0;
  #offset = 0;
  #peak = 0;
  #measured = 0;

  constructor() {
    super();
    this.port.onmessage = ({ data }) => {
      if (this.#frames.push(new Int16Array(data)) > maxFrames) this.#frames.splice(1, maxFrames / 2);
    };
  }

  process(_, [[output]]) {
    for (let i = 0; i < output.length; i++) {
      for (; this.#offset >= 1; this.#offset -= 1) {
        this.#previous = this.#next;
        this.#next = this.#take();
      }
      output[i] = this.#previous + (this.#next - this.#previous) * this.#offset;
      this.#offset += wireRate / sampleRate;
    }
    return true;
  }

  #take() {
    const frame = this.#frames[0];
    if (!frame) this.#wait = cushion;
    if (!frame || this.#wait-- > 0) return 0;
    const sample = (frame[this.#played++] ?? 0) / fullScale;
    if (this.#played >= frame.length) {
      this.#frames.shift();
      this.#played = 0;
    }
    this.#measure(sample);
    return sample;
  }

  #measure(sample) {
    this.#peak = Math.max(this.#peak, Math.abs(sample));
    if (++this.#measured < levelInterval) return;
    this.port.postMessage(this.#peak);
    this.#peak = this.#measured = 0;
  }
}

registerProcessor("capture", Capture);
registerProcessor("playback", Playback);
