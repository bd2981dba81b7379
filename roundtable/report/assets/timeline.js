// Turns the record of what each node sent into frames for the replay.

/**
 * The rounds as a list of frames. A round in which words were sent is one frame. As in `--trace`,
 * so is a stretch of silent rounds within a step, however long.
 */
class Timeline {
  frames = [];

  constructor(run) {
    const { roundGaps, counts, nodeGaps, words, ports } = run.sends;
    Object.assign(this, { nodes: run.nodes, words, ports });
    this.senders = new Uint16Array(words.length);
    // Unless they have a port, a router's words go to each neighbour that can send it traffic.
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
            frame.packets += this.#hops(send).length;
            frame.words += this.#hops(send).length * words[send];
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
    this.most = { round: largest(words), total: largest([...this.#sent(0, send).values()]) };
  }

  #hops(send) {
    const [node, port] = [this.senders[send], this.ports[send]];
    return port < 0 ? this.listeners[node] : [this.nodes[node].ports[port]];
  }

  #sent(start, end) {
    const toAll = new Float64Array(this.listeners.length);
    const sent = new Map();
    const add = (hop, words) => sent.set(hop, (sent.get(hop) ?? 0) + words);
    for (let send = start; send < end; send++) {
      if (this.ports[send] < 0) toAll[this.senders[send]] += this.words[send];
      else add(this.#hops(send)[0], this.words[send]);
    }
    toAll.forEach((words, node) => words && this.listeners[node].forEach((x) => add(x, words)));
    return sent;
  }

  /**
   * Maps each hop that carried words to their number. `measure` is "round" for this frame alone, or
   * "total" for all frames up to it.
   */
  load(frame, measure) {
    return this.#sent(measure === "total" ? 0 : frame.start, frame.end);
  }
}
