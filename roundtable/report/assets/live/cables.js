// Names the cables, and turns readings of their counters into rates.
//
// Numbers change when a lab is edited, so a cable is known by names. A `which` has those of its two
// `ends`, and as `plug` that of the first end's interface. If `plug` is null, it stands for all the
// cables between the ends.

const RATE_WINDOW_SECONDS = 2;

const endsOf = (run, { a, b }) => [run.nodes[a].key, run.nodes[b].key];
const whichLink = (run, link) => ({ ends: endsOf(run, link), plug: interfaceIfParallel(link) });
const cableKey = (ends, plug) => JSON.stringify([...ends, plug]);

/** Returns the arcs that lead from one end to the other. */
function arcsBetween(run, [from, to]) {
  const arcs = run.nodes.find(({ key }) => key === from)?.arcs ?? [];
  return arcs.filter((arc) => run.nodes[arc.to].key === to);
}

function linksNamed(run, { ends, plug }) {
  const arcs = arcsBetween(run, ends).filter((arc) => plug === null || arc.plug?.name === plug);
  return arcs.map(({ link }) => link);
}

/** Formats an amount to three digits, with a decimal prefix before its unit. */
function inUnits(amount, unit) {
  const rounded = Number(Math.round(amount).toPrecision(3));
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${rounded / 1000 ** power} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

/** The state and the traffic of every cable, as of the latest reading. */
class Cables {
  #cables = new Map();

  /** Takes in a reading. `time` is in seconds, by the server's clock. */
  update(time, rows) {
    const cables = rows.map(([source, target, isUp, sent, received, plug, isSilent]) => {
      const key = cableKey([source, target], plug);
      const now = { time, bytes: [sent, received] };
      return [key, { isUp, isSilent, samples: [...this.#earlierSamples(key, now), now] }];
    });
    this.#cables = new Map(cables);
  }

  /** A cable has none if it was made anew, and counts from 0 again. */
  #earlierSamples(key, now) {
    const samples = this.#cables.get(key)?.samples;
    if (!samples || now.bytes.some((bytes, side) => bytes < samples.at(-1).bytes[side])) return [];
    const recent = samples.filter(({ time }) => time >= now.time - RATE_WINDOW_SECONDS);
    return recent.length ? recent : samples.slice(-1);
  }

  /**
   * Maps each of a run's links to `isUp` and `isSilent`, and to the `bytes` and `rates` that its
   * arcs have sent. A rate is in bits a second, or null. A link that the reading lacks is left out.
   */
  of(run) {
    const found = new Map();
    for (const link of run.links) {
      const cable = this.#cables.get(cableKey(endsOf(run, link), link.arcs[0].plug.name));
      if (!cable) continue;
      const [first, last] = [cable.samples[0], cable.samples.at(-1)];
      const seconds = last.time - first.time;
      const rate = (bytes, side) => (seconds ? (8 * (bytes - first.bytes[side])) / seconds : null);
      found.set(link, { ...cable, bytes: last.bytes, rates: last.bytes.map(rate) });
    }
    return found;
  }
}
