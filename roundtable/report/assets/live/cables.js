// Turns readings of the cables' counters into rates.
//
// Numbers change when a lab is edited, so a cable is known by the names of its ends. The cables
// between the same two ends are a bundle, and fail and return together.

const RATE_WINDOW_SECONDS = 2;

const bundleKey = (ends) => JSON.stringify([...ends].sort());
const endsOf = (run, { a, b }) => [run.nodes[a].key, run.nodes[b].key];

function linksBetween(run, ends) {
  const key = bundleKey(ends);
  return run.links.filter((link) => bundleKey(endsOf(run, link)) === key);
}

/** Groups items by the bundle that each belongs to. `ends(item)` returns the two names. */
function bundled(items, ends) {
  const bundles = new Map();
  for (const item of items) {
    const key = bundleKey(ends(item));
    if (!bundles.has(key)) bundles.set(key, []);
    bundles.get(key).push(item);
  }
  return bundles;
}

/** Formats an amount to three digits, with a decimal prefix before its unit. */
function inUnits(amount, unit) {
  const rounded = Number(Math.round(amount).toPrecision(3));
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${rounded / 1000 ** power} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

/** The state and the traffic of every cable, as of the latest reading. */
class Cables {
  #bundles = new Map();

  /** Takes in a reading. `time` is in seconds, by the server's clock. */
  update(time, rows) {
    const cables = rows.map(([source, target, isUp, ...bytes]) => ({
      ends: [source, target],
      isUp,
      samples: [{ time, bytes }],
    }));
    const bundles = bundled(cables, ({ ends }) => ends);
    for (const [key, bundle] of bundles) {
      const before = this.#bundles.get(key);
      // If a bundle has gained or lost a cable, nothing tells which of them is which.
      if (before?.length !== bundle.length) continue;
      bundle.forEach((cable, index) => this.#continue(cable, before[index]));
    }
    this.#bundles = bundles;
  }

  /** Gives a cable its earlier samples, unless it was made anew and counts from 0 again. */
  #continue(cable, { ends, samples }) {
    const [now] = cable.samples;
    const hasRestarted = now.bytes.some((bytes, side) => bytes < samples.at(-1).bytes[side]);
    if (hasRestarted || ends[0] !== cable.ends[0]) return;
    const recent = samples.filter(({ time }) => time >= now.time - RATE_WINDOW_SECONDS);
    cable.samples = [...(recent.length ? recent : samples.slice(-1)), now];
  }

  /**
   * Maps each of a run's links to `isUp`, and to the `bytes` and `rates` that its two arcs have
   * sent. A rate is in bits a second, or null. A link that the reading lacks is left out.
   */
  of(run) {
    const found = new Map();
    for (const [key, links] of bundled(run.links, (link) => endsOf(run, link))) {
      this.#bundles.get(key)?.forEach(({ ends, isUp, samples }, index) => {
        if (index >= links.length) return;
        const [first, last] = [samples[0], samples.at(-1)];
        const seconds = last.time - first.time;
        const rate = (side) => (8 * (last.bytes[side] - first.bytes[side])) / seconds;
        const sides = ends[0] === run.nodes[links[index].a].key ? [0, 1] : [1, 0];
        found.set(links[index], {
          isUp,
          bytes: sides.map((side) => last.bytes[side]),
          rates: sides.map((side) => (seconds > 0 ? rate(side) : null)),
        });
      });
    }
    return found;
  }
}
