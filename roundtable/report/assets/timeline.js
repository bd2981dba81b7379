// Turns the record of what each node sent into frames for the replay.

/**
 * The rounds as a list of frames. A round in which words were sent is one frame. As in `--trace`,
 * so is a stretch of silent rounds within a step, however long.
 */
class Timeline {
  frames = [];

  constructor(run) {
    const { roundGaps, counts, nodeGaps, words } = run.sends;
    this.n = run.n;
    this.words = words;
    this.senders = new Uint16Array(words.length);
    // A router's words go to every live neighbour from which traffic can come to it.
    this.listeners = run.nodes
      .slice(0, run.n)
      .map(({ ports }) => ports.filter((hop) => passes(hop) && hop.back.cost !== null));

    let [round, stepEnd, busy, send] = [0, 0, 0, 0];
    let nextBusy = roundGaps[0] ?? Infinity;
    for (const step of run.steps) {
      stepEnd += step.rounds;
      while (round < stepEnd) {
        const frame = { round, rounds: 1, step, start: send, packets: 0, words: 0 };
        if (round === nextBusy) {
          for (let left = counts[busy], node = 0; left; left--, send++) {
            node += nodeGaps[send];
            this.senders[send] = node;
            frame.packets += this.listeners[node].length;
            frame.words += this.listeners[node].length * words[send];
          }
          nextBusy += roundGaps[++busy] ?? Infinity;
        } else {
          frame.rounds = Math.min(nextBusy, stepEnd) - round;
        }
        frame.end = send;
        this.frames.push(frame);
        round += frame.rounds;
      }
    }
    this.rounds = round;
    this.most = { round: largest(words), total: largest(this.#sent(0, send)) };
  }

  #sent(start, end) {
    const sent = new Float64Array(this.n);
    for (let send = start; send < end; send++) sent[this.senders[send]] += this.words[send];
    return sent;
  }

  /**
   * Maps each hop that carried words to their number. `measure` is "round" for this frame alone, or
   * "total" for all frames up to it.
   */
  load(frame, measure) {
    const load = new Map();
    this.#sent(measure === "total" ? 0 : frame.start, frame.end).forEach((words, node) => {
      if (words) for (const hop of this.listeners[node]) load.set(hop, words);
    });
    return load;
  }
}
