// The page of a lab that is running. It takes in new results and readings, and keeps the user's
// choice by name, since every number may be another in the next result. The tab's history holds the
// choice for a reload.

// The thickest line stands for at least this many bits a second, so that an idle lab looks idle.
const LEAST_FULL_SCALE = 100_000;
const LEAST_CAPTIONED_RATE = 1000;
const MOST_CAPTIONS = 24;

/** The whole live page. The user can choose a link here, and keep the nodes that are chosen. */
class LivePage extends Page {
  #places;
  #onChange;
  #picker = new Picker(this.drawing);
  #cable = null;
  #traffic = new Map();
  #isLocked = false;
  #arrange = html("button", { id: "arrange", hidden: true }, "Rearrange");

  /** `onChange(which, up)` is called when the user asks to fail or restore a link. */
  constructor(run, onChange) {
    const places = new Places();
    places.settle(run);
    super(run);
    [this.#places, this.#onChange] = [places, onChange];
    this.#arrange.title = "Lay the network out afresh";
    this.#arrange.onclick = () => {
      this.#places.reset(this.run);
      this.#arrange.hidden = true;
      this.drawing.view.fit();
    };
    byId("zoom").prepend(this.#arrange);
    this.describe();
    const { nodes = [null, null], which } = history.state ?? {};
    this.choose(...nodes.map((key) => this.#idOf(key)));
    if (which && linksNamed(run, which).length) this.#chooseCable(which);
  }

  describe() {
    setText(document.querySelector("h1"), this.run.name);
    document.title = `${this.run.name} · Roundtable`;
    super.describe({
      hint: "Choose a link for its traffic, or to fail it.",
      cable: (link, label) => {
        const which = whichLink(this.run, link);
        const onclick = () => this.#chooseCable(which);
        return html("button", { className: "plain cable", title: "Show link", onclick }, label);
      },
    });
  }

  choose(source, target, spared) {
    super.choose(source, target, spared);
    this.#remember();
  }

  clear() {
    this.#chooseCable(null);
    super.clear();
  }

  pick(node, point) {
    const link = node === null ? this.#picker.linkAt(point) : null;
    if (link) this.#chooseCable(whichLink(this.run, link));
    else super.pick(node);
  }

  /** Shows a result, which may be the same as before, with the latest word on its cables. */
  update(run, cables, problems) {
    let hasChanged = run !== this.run || String(problems) !== String(run.problems);
    run.problems = problems;
    this.#traffic = cables.of(run);
    for (const [link, { isUp, isSilent }] of this.#traffic) {
      hasChanged ||= link.down === isUp || link.silent !== isSilent;
      Object.assign(link, { down: !isUp, silent: isSilent });
    }
    if (hasChanged) this.#rebuild(run);
    this.#showTraffic();
  }

  /** Clears the rates, which would pass for present ones when no more readings come. */
  forgetTraffic() {
    this.#traffic = new Map();
    this.#showTraffic();
  }

  /** While the page is locked, it offers no change. */
  lock(isLocked) {
    this.#isLocked = isLocked;
    this.#cable?.update(this.run, this.#traffic, isLocked);
  }

  #idOf(key) {
    const id = this.run.nodes.findIndex((node) => node.key === key);
    return id < 0 ? null : id;
  }

  get #chosenNodes() {
    return [this.source, this.target].map((id) => this.run.nodes[id]);
  }

  #remember() {
    const nodes = this.#chosenNodes.map((node) => node?.key);
    history.replaceState({ nodes, which: this.#cable?.which }, "");
  }

  #rebuild(run) {
    const chosen = this.#chosenNodes;
    // The user may be halfway through a name in a search box.
    const edited = [byId("from"), byId("to")].find(
      (box, side) => box === document.activeElement && box.value !== (chosen[side]?.name ?? ""),
    );
    if (run !== this.run) {
      const hasKeptPlaces = this.#places.settle(run);
      this.#arrange.hidden = run.nodes.every((node) => !apart(node, node.planned));
      this.run = run;
      this.drawing.replace(run);
      if (!hasKeptPlaces && this.drawing.view.isFitted) this.drawing.view.fit();
    }
    for (const { ports = [] } of run.nodes) {
      for (const hop of ports) Object.assign(hop, faultsOn(hop.arcs));
    }
    this.describe();
    this.#markCable();
    const [source, target] = chosen.map((node) => this.#idOf(node?.key));
    keepingPlace(() => this.choose(source, target, edited));
  }

  /** Chooses a link, or none, and leaves the chosen nodes as they are. */
  #chooseCable(which) {
    const on = {
      choose: (key) => this.choose(this.#idOf(key), null),
      change: (up) => this.#onChange(this.#cable.which, up),
      narrow: (plug) => {
        this.#cable.which = { ...which, plug };
        this.#showCable();
      },
      close: () => this.#chooseCable(null),
    };
    this.#cable?.remove();
    this.#cable = which && new CablePanel(this.run, which, on);
    this.#showCable();
  }

  #showCable() {
    this.#cable?.update(this.run, this.#traffic, this.#isLocked);
    this.#markCable();
    this.#remember();
  }

  #markCable() {
    this.#picker.mark(this.#cable ? linksNamed(this.run, this.#cable.which) : []);
  }

  #showTraffic() {
    const busy = [...this.#traffic]
      .filter(([link]) => passes(link))
      .flatMap(([link, { rates }]) => link.arcs.map((arc, side) => [arc, rates[side]]))
      .filter(([, rate]) => rate > 0)
      .sort((a, b) => b[1] - a[1]);
    const most = Math.max(LEAST_FULL_SCALE, busy[0]?.[1] ?? 0);
    const captions = busy
      .filter(([, rate]) => rate >= Math.max(LEAST_CAPTIONED_RATE, most / 100))
      .slice(0, MOST_CAPTIONS)
      .map(([arc, rate]) => [arc, inUnits(rate, "bit/s")]);
    const load = new Map(busy.map(([arc, rate]) => [{ arcs: [arc] }, rate]));
    this.drawing.showLoad(load, most, captions);
    this.key("load", busy.length && `traffic from that end, up to ${inUnits(busy[0][1], "bit/s")}`);
    this.#cable?.update(this.run, this.#traffic, this.#isLocked);
  }
}
