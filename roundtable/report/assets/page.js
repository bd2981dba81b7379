// Joins the drawing, the panel, the header and the search boxes.

/** The whole page. It holds the chosen source and target, and tells its parts of a change. */
class Page {
  source = null;
  target = null;

  constructor(run) {
    this.run = run;
    this.drawing = new Drawing(run, (node, point) => this.pick(node, point));
    byId("legend").append(html("span", { id: "placement" }));
    this.#listen();
  }

  /** Fills in the header and the legend, and makes a panel, which gets any further callbacks. */
  describe(callbacks) {
    this.#showHeader();
    this.#showLegend();
    this.#listNames();
    this.panel = new Panel(this.run, {
      choose: (source, target) => this.#goTo(source, target),
      singleOut: (nodes) => this.drawing.singleOut(nodes),
      cable: (link, label) => label,
      ...callbacks,
    });
  }

  /**
   * Shows a node, or a pair. A target without a source is shown as a node, and waits for one. A
   * search box that is given as `spared` keeps what it holds.
   */
  choose(source, target, spared = null) {
    if (source === target) target = null;
    // A LAN is no end of a path, so it is always shown alone.
    if (target !== null && [source, target].some((id) => this.run.isLan(id))) {
      [source, target] = [target, null];
    }
    Object.assign(this, { source, target });
    this.#show(source ?? target, source === null ? null : target);
    for (const [input, node] of [
      [byId("from"), source],
      [byId("to"), target],
    ]) {
      if (input === spared) continue;
      input.value = node === null ? "" : this.run.nodes[node].name;
      input.setCustomValidity("");
    }
  }

  /** Returns to the summary, with nothing chosen. */
  clear() {
    this.choose(null, null);
  }

  #show(source, target) {
    let hops = [];
    if (target !== null) hops = hopsOf(new Journey(this.run, source, target));
    else if (source !== null && !this.run.isLan(source)) hops = hopsFrom(this.run, source);
    this.drawing.choose(source, target, hops);
    this.panel.show(source, target);
    this.key("route", hops.length && (target === null ? "shortest-path tree" : "shortest paths"));
  }

  #goTo(source, target) {
    this.choose(source, target);
    this.drawing.view.reveal([source, target].flatMap((node) => this.run.nodes[node] ?? []));
  }

  /**
   * Handles a click: the first chooses the source, the second the target, the third starts anew.
   */
  pick(node) {
    if (node === null) this.clear();
    else if (this.source === null) this.choose(node, this.run.isLan(node) ? null : this.target);
    else if (this.target !== null) this.choose(node, null);
    else if (node === this.source) this.choose(null, null);
    else this.choose(this.source, node);
  }

  #find(input) {
    const node = input.value ? this.run.find(input.value) : null;
    if (input.value && node === null) {
      input.setCustomValidity("No node has that in its name.");
      input.reportValidity();
    } else if (input.id === "from") this.#goTo(node, this.run.isLan(node) ? null : this.target);
    else this.#goTo(this.run.isLan(this.source) ? null : this.source, node);
  }

  #listNames() {
    const [list, names] = [byId("names"), this.run.nodes.map(({ name }) => name)];
    // Replacing the options would close the list under someone who is choosing from it.
    if ([...list.options].map(({ value }) => value).join("\n") === names.join("\n")) return;
    list.replaceChildren(...names.map((value) => html("option", { value })));
  }

  #listen() {
    for (const input of [byId("from"), byId("to")]) {
      input.onchange = () => this.#find(input);
      input.oninput = () => input.setCustomValidity("");
    }
    byId("swap").onclick = () => this.choose(this.target, this.source);
    byId("clear").onclick = byId("verdict").onclick = () => this.clear();
    document.onkeydown = (event) => {
      if (event.key === "Escape" && event.target.id !== "filter") this.clear();
      if (event.key === "/" && !event.target.matches("input:not([type=range])")) {
        event.preventDefault();
        byId("from").focus();
        byId("from").select();
      }
    };
  }

  #showHeader() {
    const { n, nodes, links, problems } = this.run;
    const faults = ["down", "silent"].flatMap((fault) => {
      const amount = links.filter((link) => link[fault]).length;
      return amount ? `${figure(amount)} ${fault}` : [];
    });
    const hosts = nodes.filter(({ kind }) => kind === "host").length;
    const lans = nodes.length - n - hosts;
    const plain = links.filter(({ b }) => !this.run.isLan(b)).length;
    const size = [
      count(n, nodes.length > n ? "router" : "node"),
      hosts && count(hosts, "host"),
      lans && count(lans, "LAN"),
      (plain || !lans) && count(plain, "link"),
    ]
      .filter(Boolean)
      .join(", ");
    byId("size").textContent = [size, ...faults].join(", ");
    Object.assign(byId("verdict"), {
      textContent: problems.length ? "NOT verified" : "Verified",
      className: problems.length ? "bad" : "good",
      hidden: false,
    });
  }

  #showLegend() {
    const { nodes, links, placement } = this.run;
    byId("placement").textContent = `Drawn by ${placement}`;
    const isMixed = nodes.length > this.run.n;
    for (const [kind, text] of Object.entries({ router: "router", host: "host", lan: "LAN" })) {
      this.key(kind, isMixed && nodes.some((node) => node.kind === kind) && text);
    }
    this.key("guessed", nodes.some((node) => node.guessed) && "place guessed");
    const fault = this.run.unfinished ? "has wrong labels" : "kernel differs";
    this.key("differs", nodes.some((node) => node.differs) && fault);
    this.key("one-way", links.some((link) => link.back === null) && "one way");
    this.key("down", links.some((link) => link.down) && "down");
    this.key("silent", links.some((link) => link.silent) && "silent: has carrier, passes nothing");
    [0, ...BANDS].forEach((start, band) => {
      const range = band in BANDS ? `up to ${100 * BANDS[band]}%` : `over ${100 * start}%`;
      const isUsed = links.some(({ arcs }) => arcs.some((x) => x.share && bandOf(x) === band));
      this.key(`band-${band}`, isUsed && `${range} of ${this.run.traffic.of}`);
    });
  }

  /** Sets the text of an entry in the legend. An entry without text is hidden. */
  key(kind, text) {
    const legend = byId("legend");
    const entry =
      legend.querySelector(`.${kind}`) ??
      legend.appendChild(html("span", { className: `key ${kind}` }));
    Object.assign(entry, { textContent: text || "", hidden: !text });
  }
}
