// The details beside the drawing: the run's summary, a node's table, or the paths between two.

const PATHS_AT_A_TIME = 32;
const BUSIEST_LISTED = 10;
const FOLD_LINKS_ABOVE = 6;
const ALPHABET = new Intl.Collator("en", { numeric: true });
const FIGURES = new Set("Distance Hops Cost Back Metric Rounds Packets Words".split(" "));

function grid(id, headings, rows) {
  const cell = (tag) => (content, column) =>
    html(tag, { className: FIGURES.has(headings[column]) ? "figure" : "" }, content);
  const body = html(
    "tbody",
    {},
    rows.map((row) => html("tr", {}, row.map(cell("td")))),
  );
  return html("table", { id }, html("thead", {}, html("tr", {}, headings.map(cell("th")))), body);
}

function section(heading, id, items) {
  if (!items.length) return [];
  return [
    html("h3", {}, heading),
    html(
      "ul",
      { id },
      items.map((item) => html("li", {}, item)),
    ),
  ];
}

const remark = (text, className = "quiet") => html("span", { className }, text);

function stepTitle(run, { attempt, phase, name }) {
  const parts = [run.steps.at(-1).attempt > 1 && `attempt ${attempt}`];
  return [...parts, phase !== null && `phase ${phase}`, name].filter(Boolean).join(", ");
}

/** The side panel, which is rebuilt whenever the chosen nodes change. */
class Panel {
  /**
   * `on` holds the callbacks `choose(source, target)`, `singleOut(nodes)`, `cable(link, label)`,
   * which returns what stands for a cable, and, if there is a replay, `seek(step)`. It may also
   * hold a `hint`, which the summary shows.
   */
  constructor(run, on) {
    Object.assign(this, { run, on });
    this.segments = new Segments(run, (id) => this.#button(this.#name(id), id), on.cable);
  }

  show(source, target) {
    const details = byId("details");
    const hadFocus = details.contains(document.activeElement);
    let content;
    if (source === null) content = this.#summary();
    else if (target !== null) content = this.#pair(source, target);
    else if (this.run.isLan(source)) content = this.segments.lan(source);
    else if (this.run.isHost(source)) content = this.segments.host(source);
    else content = this.#router(source);
    details.replaceChildren(...content.filter(Boolean));
    byId("panel").scrollTop = 0;
    // The focused button has just been removed. Focus the heading instead, or tabbing would start
    // again from the top of the page.
    const heading = Object.assign(details.querySelector("h2"), { tabIndex: -1 });
    if (hadFocus) heading.focus();
    else if (byId("announcement").textContent !== heading.textContent) {
      byId("announcement").textContent = heading.textContent;
    }
  }

  #name(node) {
    return html("bdi", {}, this.run.nodes[node].name);
  }

  #button(content, source, target = null) {
    const onclick = () => this.on.choose(source, target);
    return html("button", { className: "plain", onclick }, content);
  }

  #link(link) {
    const name = interfaceIfParallel(link);
    const ends = [this.#name(link.a), " – ", this.#name(link.b)];
    return this.on.cable(link, name ? [...ends, ` (${name})`] : ends);
  }

  #load(from, to, load, leavesBy) {
    const which = leavesBy ? ` (${leavesBy})` : "";
    return [this.#name(from), " → ", this.#name(to), `${which}: ${load}`];
  }

  /** Lists the demands that have no route, which the colours of the links leave out. */
  #unrouted() {
    if (!this.run.traffic?.unrouted) return [];
    const { total, largest, others } = this.run.traffic.unrouted;
    const items = largest.map(([from, to, load]) => remark(this.#load(from, to, load), "bad"));
    if (others) items.push(remark(`and ${figure(others)} more`));
    return section(`Demand with no route: ${total}`, "unrouted", items);
  }

  #summary() {
    const { run } = this;
    const nodes = (test) =>
      run.nodes.flatMap((node, id) => (test(node) ? [this.#button(this.#name(id), id)] : []));
    const downLinks = run.links
      .filter(({ a, b, down }) => down && !run.nodes[a].down && !run.nodes[b].down)
      .map((link) => this.#link(link));
    const silentLinks = run.links.filter(({ silent }) => silent).map((link) => this.#link(link));
    const busiest = run.links
      .flatMap((link) => link.arcs.filter((arc) => arc.share))
      .sort((a, b) => b.share - a.share)
      .slice(0, BUSIEST_LISTED)
      .map(({ from, to, load, leavesBy }) => this.#load(from, to, load, leavesBy));
    const seeker = (step) =>
      html(
        "button",
        { className: "plain", onclick: () => this.on.seek(step) },
        stepTitle(run, step),
      );
    const steps = run.steps.map((step) => [
      this.on.seek && step.rounds ? seeker(step) : stepTitle(run, step),
      ...[step.rounds, step.packets, step.words].map(figure),
    ]);
    return [
      html("h2", {}, "Summary"),
      html("p", {}, remark("Choose a node for its table and tree, and a second for the paths.")),
      this.on.hint && html("p", {}, remark(this.on.hint)),
      ...section(
        "Problems",
        "problems",
        run.problems.map((problem) => remark(problem, "bad")),
      ),
      ...this.#unrouted(),
      ...section("Busiest links", "busiest", busiest),
      ...section(
        run.unfinished ? "Routers with wrong labels" : "Kernels that differ",
        "differing",
        nodes((node) => node.differs),
      ),
      html(
        "dl",
        {},
        run.facts.flatMap(([name, fact]) => [html("dt", {}, name), html("dd", {}, fact)]),
      ),
      ...section("Down", "down", [...nodes((node) => node.down), ...downLinks]),
      ...section("Silent", "silent", silentLinks),
      ...section("Warnings", "warnings", run.warnings),
      html("h3", {}, "Steps"),
      grid("steps", ["Step", "Rounds", "Packets", "Words"], steps),
    ];
  }

  /** `cable(link, label)` returns what stands for the interface that a hop leaves by. */
  #via({ hops, plug, difference }, cable = (link, label) => label) {
    if (plug) return remark(`connected ${plug.name}`);
    const lines = hops.map(({ to, interface: name, arcs }) => {
      const lan = arcs.length > 1 && remark([" on ", this.#name(arcs[0].to)]);
      return html("div", {}, this.#name(to), " ", remark(cable(arcs[0].link, name)), lan);
    });
    return [...lines, difference && html("div", { className: "bad" }, difference)];
  }

  #routeRow(source, route) {
    const { destination, target, length } = route;
    const name = destination < this.run.n ? this.#name(destination) : this.run.nameOf(destination);
    const owner = target !== null && target !== destination;
    return [
      [
        target === null ? name : this.#button(name, source, target),
        owner && html("div", { className: "quiet" }, "at ", this.#name(target)),
      ],
      length ? decimal(length.distance) : "–",
      length ? figure(length.hops) : "–",
      this.#via(route),
    ];
  }

  #links(source) {
    const links = this.run.nodes[source].ports.map((hop) => [
      [this.#button(this.#name(hop.to), hop.to), faultMark(hop)],
      this.on.cable(hop.arcs[0].link, hop.interface),
      costOf(hop),
      costOf(hop.back),
    ]);
    return html(
      "details",
      { open: links.length <= FOLD_LINKS_ABOVE },
      html("summary", {}, count(links.length, "link")),
      links.length && grid("ports", ["Neighbour", "Interface", "Cost", "Back"], links),
    );
  }

  #router(source) {
    const { run } = this;
    const { addresses, prefixes, down } = run.nodes[source];
    const routes = run
      .table(source)
      .sort(
        (a, b) =>
          !a.difference - !b.difference ||
          (a.destination >= run.n) - (b.destination >= run.n) ||
          ALPHABET.compare(run.nameOf(a.destination), run.nameOf(b.destination)),
      );
    const rows = routes.map((route) => this.#routeRow(source, route));
    const table = grid("table", ["Destination", "Distance", "Hops", "Via"], rows);
    const filter = html("input", {
      id: "filter",
      type: "search",
      placeholder: "Filter destinations",
    });
    filter.setAttribute("aria-label", filter.placeholder);
    filter.oninput = () => {
      const wanted = folded(filter.value);
      for (const row of table.tBodies[0].rows) {
        row.hidden = !folded(row.cells[0].textContent).includes(wanted);
      }
    };
    const reached = routes.filter((route) => route.destination < run.n && route.length).length;
    const unreached = run.n - 1 - reached;
    const noun = run.nodes.length > run.n ? "router" : "node";
    const own = [...addresses.map(([address]) => address), ...prefixes];
    return [
      html("h2", {}, this.#name(source), faultMark({ down })),
      html("p", {}, remark(own.join(" · "))),
      run.hasSubnets ? this.segments.interfaces(source) : this.#links(source),
      html("h3", {}, count(routes.length, "route")),
      unreached && html("p", {}, remark(`${count(unreached, noun)} cannot be reached.`)),
      routes.length > 20 && filter,
      routes.length && table,
    ];
  }

  #pair(source, target) {
    const journey = new Journey(this.run, source, target);
    const route = journey.route(source);
    const heading = html("h2", {}, this.#name(source), " → ", this.#name(target));
    const tables = [source, target].map((id) => this.#button(["Table of ", this.#name(id)], id));
    const footer = html("p", {}, joined(tables, " · "));
    if (!route)
      return [heading, html("p", { id: "length", className: "bad" }, "No route."), footer];

    const { length } = route;
    const total = countPaths(journey);
    const facts = [
      length && `Distance ${decimal(length.distance)}`,
      length && count(length.hops, "hop"),
      total === null ? "the routes loop" : count(total, "path"),
    ];
    const passed = new Set([source, ...hopsOf(journey).map((hop) => hop.to)]);
    passed.delete(target);
    const rows = [...passed].map((node) => {
      const onward = journey.route(node);
      const distance = onward?.length ? decimal(onward.length.distance) : "–";
      const via = onward ? this.#via(onward, this.on.cable) : remark("no route", "bad");
      return [this.#button(this.#name(node), node), distance, via];
    });
    return [
      heading,
      html("p", { id: "length" }, facts.filter(Boolean).join(" · ")),
      journey.address && html("p", { id: "address" }, remark(`To ${journey.address}`)),
      footer,
      html("h3", {}, "Paths"),
      ...this.#pathList(walks(journey)),
      html("h3", {}, "Hop by hop"),
      grid("hops", ["At", "Distance", "Via"], rows),
    ];
  }

  #pathList(remaining) {
    const list = html("ol", { id: "paths" });
    const more = html("button", { id: "more" }, "More paths");
    let next = remaining.next();
    const extend = () => {
      for (let left = PATHS_AT_A_TIME; left && !next.done; left--, next = remaining.next()) {
        list.append(this.#pathItem(list, next.value));
      }
      more.hidden = next.done;
    };
    extend();
    more.onclick = extend;
    return [list, more];
  }

  #pathItem(list, { nodes, fault }) {
    const names = joined(
      nodes.map((node) => this.#name(node)),
      " → ",
    );
    const button = html(
      "button",
      { className: "plain path" },
      names,
      fault && remark(` ${fault}`, "bad"),
    );
    button.setAttribute("aria-pressed", false);
    button.onclick = () => {
      const pressed = list.querySelector("[aria-pressed=true]");
      pressed?.setAttribute("aria-pressed", false);
      button.setAttribute("aria-pressed", pressed !== button);
      this.on.singleOut(pressed === button ? null : nodes);
    };
    return html("li", {}, button);
  }
}
