// Draws the network in screen pixels, so that zooming spreads the nodes without enlarging them.
// For speed with thousands of links, all lines of one style form a single SVG path.

const LOAD_LEVELS = 8;
const LONGEST_LABEL = 28;
const MOST_COSTS = 80;
// A caption tries these places along its arc, and stays this far from the middle of every line.
const CAPTION_PLACES = [0.27, 0.35, 0.19, 0.43];
const CAPTION_CLEARANCE = 7;
// Half the width and half the height of each kind of shape, where a router's radius is 1.
const PROPORTIONS = { router: [1, 1], host: [0.72, 0.72], lan: [2, 0.62] };
const LABEL_ORDER = ["router", "lan", "host"];

/** The SVG picture of the network, with the chosen routes and the load on each link. */
class Drawing {
  /** If this is set, it is called after each redrawing, so that more can be drawn on top. */
  onDrawn = null;
  #choice = { source: null, target: null, hops: [], singled: null };
  #load = { arcs: new Map(), most: 0, captions: [] };
  #hovered = null;
  #isStale = false;
  #ruler = document.createElement("canvas").getContext("2d");
  #widths = new Map();

  /** `onPick` is called with the node that was clicked, or null, and with the point. */
  constructor(run, onPick) {
    this.#ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
    this.#takeIn(run);
    this.view = new Viewport(byId("map"), run.nodes, {
      move: () => this.#redraw(),
      hover: (point) => this.#hover(point && this.#nodeAt(point)),
      focus: () => this.run.nodes[this.#choice.source],
      click: (point) => onPick(this.#nodeAt(point), point),
    });
  }

  /** Draws another run in the same view, with nothing chosen and no load. */
  replace(run) {
    this.#takeIn(run);
    this.#hover(null);
    this.showLoad(new Map(), 0);
    this.choose(null, null, []);
    this.view.follow(run.nodes);
  }

  #takeIn(run) {
    this.run = run;
    this.shapes = run.nodes.map(({ kind }) => svg(kind === "router" ? "circle" : "rect", {}));
    byId("nodes").replaceChildren(...this.shapes);
    const rank = (id) => LABEL_ORDER.indexOf(run.nodes[id].kind);
    this.byImportance = [...run.nodes.keys()].sort(
      (a, b) => rank(a) - rank(b) || run.nodes[b].arcs.length - run.nodes[a].arcs.length,
    );
    // Hosts lie closer to their neighbours than routers do, and leave less room for the shapes.
    const reaches = run.nodes
      .filter(({ kind, arcs }) => kind === "host" && arcs.length)
      .map((host) => apart(host, run.nodes[host.arcs[0].to]))
      .sort((a, b) => a - b);
    this.spacing = reaches.length ? 4 * reaches[reaches.length >> 1] : 1 / Math.sqrt(run.n);
    this.hasCosts = run.links.some(
      ({ cost, back }) => cost !== "1000000" || (back ?? cost) !== cost,
    );
  }

  choose(source, target, hops) {
    this.#choice = { source, target, hops, singled: null };
    // SVG draws later elements on top, so the chosen nodes move to the end.
    byId("nodes").append(...[source, target].flatMap((node) => this.shapes[node] ?? []));
    this.#redraw();
  }

  /** Highlights one of several paths, given as its nodes. Null removes the highlight. */
  singleOut(nodes) {
    this.#choice.singled = nodes;
    this.#redraw();
  }

  /**
   * Shows the load on each hop. An arc that several hops share shows the busiest of them. Each of
   * the `captions` is an arc and a text, which is written beside it if there is room.
   */
  showLoad(hops, most, captions = []) {
    const arcs = new Map();
    for (const [hop, words] of hops) {
      for (const arc of hop.arcs) arcs.set(arc, Math.max(words, arcs.get(arc) ?? 0));
    }
    this.#load = { arcs, most, captions };
    this.#redraw();
  }

  #nodeAt(point) {
    const distances = this.run.nodes.map((node) => apart(this.view.toScreen(node), point));
    const least = Math.min(...distances);
    return least <= 14 ? distances.indexOf(least) : null;
  }

  #hover(node) {
    if (node === this.#hovered) return;
    this.#hovered = node;
    byId("map").classList.toggle("pointing", node !== null);
    this.#redraw();
  }

  #redraw() {
    if (this.#isStale) return;
    this.#isStale = true;
    requestAnimationFrame(() => {
      this.#isStale = false;
      this.points = this.run.nodes.map((node) => this.view.toScreen(node));
      this.radius = Math.min(7, Math.max(2.4, (this.view.scale * this.spacing) / 16));
      const { hops, target } = this.#choice;
      const arcs = hops.flatMap((hop) => hop.arcs);
      const onRoute = new Set(target === null ? [] : arcs.map((arc) => arc.to));
      this.#drawLinks();
      this.#drawLoad();
      this.#drawRoutes();
      this.#drawNodes(onRoute);
      this.#drawLabels(onRoute);
      this.onDrawn?.();
    });
  }

  curve(arc) {
    const bow = bowOf(arc.link) * (arc.from < arc.to ? 1 : -1);
    const [from, to] = [arc.from, arc.to].map((id) => this.view.toScreen(this.run.nodes[id]));
    return new Curve(from, to, bow);
  }

  #trace(arcs, shape, attributes) {
    return svg("path", { d: arcs.map((arc) => shape(this.curve(arc))).join(""), ...attributes });
  }

  #drawLinks() {
    const arcs = (test) => this.run.links.filter(test).map((link) => link.arcs[0]);
    const lines = (kind, test) => this.#trace(arcs(test), (x) => x.whole(), { class: kind });
    byId("links").replaceChildren(
      lines("up", passes),
      lines("down", (link) => link.down),
      lines("silent", (link) => link.silent),
      ...this.#traffic(),
      this.#trace(
        arcs((link) => link.back === null),
        (curve) => curve.arrow(0.35, 0),
        {
          class: "one-way",
        },
      ),
    );
  }

  /** Colours each half of a link by the share that the demands put on it from its own end. */
  #traffic() {
    const loaded = this.run.links.flatMap((link) => link.arcs).filter((arc) => arc.share);
    return [...new Set(loaded.map(bandOf))].sort().map((band) => {
      const arcs = loaded.filter((arc) => bandOf(arc) === band);
      return this.#trace(arcs, (curve) => curve.firstHalf(), { class: `band band-${band}` });
    });
  }

  /** Draws each half of a link thicker the more words its own end sent. */
  #drawLoad() {
    const levels = Array.from({ length: LOAD_LEVELS }, () => []);
    for (const [arc, words] of this.#load.arcs) {
      // Scale by the square root, or one burst would make all the other rounds look empty.
      levels[Math.ceil(Math.sqrt(words / this.#load.most) * LOAD_LEVELS) - 1].push(arc);
    }
    const paths = levels.map((arcs, level) =>
      this.#trace(arcs, (curve) => curve.firstHalf(), {
        "stroke-width": 1 + ((level + 1) / LOAD_LEVELS) * (2 + this.radius * 1.1),
        opacity: 0.45 + (0.5 * level) / LOAD_LEVELS,
      }),
    );
    byId("load").replaceChildren(...paths);
  }

  #drawRoutes() {
    const { hops, source, target, singled } = this.#choice;
    const next = new Map(singled?.slice(1).map((node, index) => [singled[index], node]));
    const arcsOf = (some) => new Set(some.flatMap((hop) => hop.arcs));
    const shown = arcsOf(hops.filter((hop) => !singled || next.get(hop.from) === hop.to));
    const faint = [...arcsOf(hops)].filter((arc) => !shown.has(arc));
    const shape = (curve) => curve.whole() + curve.arrow(0.7, 40);
    const attached = this.run.isLan(source) ? this.run.nodes[source].arcs : [];
    byId("routes").replaceChildren(
      this.#trace(faint, shape, { class: "faint" }),
      this.#trace([...shown], shape, { class: target === null ? "tree" : "strong" }),
      this.#trace(
        attached.filter((arc) => passes(arc.link)),
        (curve) => curve.whole(),
        { class: "attached" },
      ),
    );
  }

  #radiusOf(id) {
    const isChosen = id === this.#choice.source || id === this.#choice.target;
    const radius = this.#plainRadiusOf(id);
    if (!isChosen) return radius + 2 * (id === this.#hovered);
    return Math.max(this.run.isLan(id) ? 0 : 7, radius + 2);
  }

  /** Among hosts and LANs, routers stay large enough to stand out. */
  #plainRadiusOf(id) {
    const { n, nodes } = this.run;
    return id < n && nodes.length > n ? Math.min(7, this.radius * 1.7) : this.radius;
  }

  /** Returns the box that a router, a host or a LAN fills when drawn at this radius. */
  #boxOf(id, radius) {
    const { x, y } = this.points[id];
    const [across, down] = PROPORTIONS[this.run.nodes[id].kind].map((share) => share * radius);
    return { x: x - across, y: y - down, width: 2 * across, height: 2 * down };
  }

  #drawNodes(onRoute) {
    const { source, target } = this.#choice;
    this.run.nodes.forEach(({ kind, guessed, down, differs }, id) => {
      const states = { guessed, down, differs, source: id === source, target: id === target };
      states["on-route"] = onRoute.has(id);
      const classes = ["node", kind, ...Object.keys(states).filter((state) => states[state])];
      const [{ x, y }, r] = [this.points[id], this.#radiusOf(id)];
      const outline =
        kind === "router"
          ? { cx: x, cy: y, r }
          : { ...this.#boxOf(id, r), rx: kind === "lan" ? PROPORTIONS.lan[1] * r : 1 };
      for (const [name, value] of Object.entries({ class: classes.join(" "), ...outline })) {
        this.shapes[id].setAttribute(name, value);
      }
    });
  }

  #widthOf(text) {
    if (!this.#widths.has(text)) this.#widths.set(text, this.#ruler.measureText(text).width);
    return this.#widths.get(text);
  }

  #figureWidthOf(text) {
    return this.#widthOf(text) * (11 / 12);
  }

  /** Draws as many labels as fit without hiding a node or each other, the most important first. */
  #drawLabels(onRoute) {
    const { source, target } = this.#choice;
    const isVisible = (id) => id !== null && this.view.shows(this.points[id]);
    const visible = this.byImportance.filter(isVisible);
    const isCrowded = visible.length > 150;
    const space = new Space(this.view);
    const labels = [];
    const write = (text, box, kind) => {
      space.take(box, isCrowded ? 12 : 1);
      labels.push(svg("text", { x: box.x, y: box.y + 11, class: kind }, text));
    };
    const name = (id, kind, mustShow) => {
      const letters = [...this.run.nodes[id].name];
      const text = letters.slice(0, LONGEST_LABEL).join("") + (letters[LONGEST_LABEL] ? "…" : "");
      const width = this.#widthOf(text) * (kind ? 1.15 : 1);
      const neighbours = this.run.nodes[id].arcs.map((arc) => this.points[arc.to]);
      const gaps = PROPORTIONS[this.run.nodes[id].kind].map((x) => x * this.#radiusOf(id) + 3);
      const boxes = boxesAround(this.points[id], neighbours, gaps, width, 14);
      // A router's name matters more than the sight of a host.
      const box =
        boxes.find((box) => space.isFree(box)) ??
        boxes.find((box) => id < this.run.n && space.isFree(box, true));
      if (box || mustShow) write(text, box ?? boxes[0], `${kind} ${this.run.nodes[id].kind}`);
    };

    for (const id of visible) {
      space.take(this.#boxOf(id, this.#plainRadiusOf(id)), 0, this.run.isHost(id));
    }
    const chosen = new Set([source, target].filter(isVisible));
    for (const id of chosen) name(id, "chosen", true);
    for (const id of new Set([...[...onRoute].filter(isVisible), ...visible])) {
      const isMinor = isCrowded && id >= this.run.n && !onRoute.has(id);
      if (!chosen.has(id) && id !== this.#hovered && !isMinor) name(id, "", false);
    }
    if (isVisible(this.#hovered) && !chosen.has(this.#hovered)) name(this.#hovered, "", true);
    const figures = [...this.#captions(), ...this.#costs(isVisible)];
    for (const [text, centres, kind] of figures) {
      const width = this.#figureWidthOf(text);
      const box = centres
        .map(({ x, y }) => ({ x: x - width / 2, y: y - 7, width, height: 14 }))
        .find((box) => space.isFree(box));
      if (!box) continue;
      // A cost gets a background, as its link behind the digits would pass for a minus sign.
      const background = { ...box, x: box.x - 3, width: width + 6, rx: 4 };
      if (kind === "cost") labels.push(svg("rect", background));
      write(text, box, kind);
    }
    byId("labels").replaceChildren(...labels);
  }

  /** Lists, for each caption, the places beside its half of the link where it hides no line. */
  #captions() {
    const captions = this.#load.captions.filter(([arc]) => this.curve(arc).length > 70);
    if (!captions.length) return [];
    const lines = this.run.links.flatMap((link) => this.curve(link.arcs[0]).pieces());
    return captions.map(([arc, text]) => {
      const size = [this.#figureWidthOf(text), 14].map((side) => side + 2 * CAPTION_CLEARANCE);
      const centres = CAPTION_PLACES.flatMap((t) => this.curve(arc).beside(t, ...size));
      const isClear = (centre) => !lines.some((line) => crosses(line, centre, ...size));
      return [text, centres.filter(isClear), "caption"];
    });
  }

  /** Places the costs. One that differs by direction stands near the end that pays it. */
  #costs(isVisible) {
    const links = this.run.links.filter(({ a, b }) => isVisible(a) || isVisible(b));
    if (!this.hasCosts || links.length > MOST_COSTS) return [];
    return links.flatMap(({ arcs, cost, back }) => {
      const isEven = (back ?? cost) === cost;
      return arcs
        .slice(0, isEven ? 1 : 2)
        .map((arc) => [decimal(arc.cost), this.curve(arc)])
        .filter(([text, { length }]) => length > Math.max(50, 2 * this.#figureWidthOf(text)))
        .map(([text, curve]) => [text, [curve.at(isEven ? 0.5 : 0.2)], "cost"]);
    });
  }
}
