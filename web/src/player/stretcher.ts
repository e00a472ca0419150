// Changes the speed of sound and keeps its pitch, by waveform-similarity overlap-add (WSOLA).

/** The length of a piece, which is about two periods of a low voice. */
const HOP_SECONDS = 0.02;
/** The search for similar waveforms looks at every so many samples. */
const SEARCH_STRIDE = 4;

export type Channels = Float32Array<ArrayBuffer>[];

function joined(first: Float32Array | undefined, second: Float32Array): Float32Array<ArrayBuffer> {
  const both = new Float32Array((first?.length ?? 0) + second.length);
  both.set(first ?? []);
  both.set(second, both.length - second.length);
  return both;
}

export class Stretcher {
  readonly #hop: number;
  readonly #speed: number;
  #input: Channels = [];
  /** Places in the input: where the next piece belongs by time, and what follows the last piece. */
  #nominal = 0;
  #continuation = 0;

  constructor(sampleRate: number, speed: number) {
    this.#hop = 2 * Math.round((sampleRate * HOP_SECONDS) / 2);
    this.#speed = speed;
  }

  /** Takes the next samples, and gives as many as they complete. */
  push(samples: Channels): Channels {
    const hop = this.#hop;
    const input = samples.map((channel, index) => joined(this.#input[index], channel));
    const [guide = new Float32Array()] = input;
    const fades: [from: number, to: number][] = [];
    while (Math.max(this.#nominal + hop / 2, this.#continuation) + hop < guide.length) {
      const piece = this.#mostSimilar(guide);
      fades.push([this.#continuation, piece]);
      this.#continuation = piece + hop;
      this.#nominal += hop * this.#speed;
    }
    const used = Math.max(Math.min(Math.floor(this.#nominal - hop / 2), this.#continuation, guide.length), 0);
    this.#input = input.map((channel) => channel.subarray(used));
    this.#nominal -= used;
    this.#continuation -= used;
    return input.map((channel) => {
      const output = new Float32Array(fades.length * hop);
      fades.forEach(([from, to], index) => {
        for (let at = 0; at < hop; at++) {
          output[index * hop + at] = ((channel[from + at] ?? 0) * (hop - at) + (channel[to + at] ?? 0) * at) / hop;
        }
      });
      return output;
    });
  }

  /** The start near the nominal one whose waveform is most like the continuation's. */
  #mostSimilar(guide: Float32Array): number {
    const nominal = Math.floor(this.#nominal);
    let best = nominal;
    let bestSimilarity = 0;
    for (let start = Math.max(nominal - this.#hop / 2, 0); start <= nominal + this.#hop / 2; start += 2) {
      let product = 0;
      let energy = Number.MIN_VALUE;
      for (let at = 0; at < this.#hop; at += SEARCH_STRIDE) {
        const sample = guide[start + at] ?? 0;
        product += sample * (guide[this.#continuation + at] ?? 0);
        energy += sample * sample;
      }
      const similarity = product / Math.sqrt(energy);
      if (similarity > bestSimilarity) [best, bestSimilarity] = [start, similarity];
    }
    return best;
  }
}
