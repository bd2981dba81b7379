// The parts of the panel that show addresses: a node's interfaces, a host, and a LAN.

const stacked = (items) => items.map((item) => html("div", {}, item));
const faultMark = ({ down, silent }) =>
  down ? remark(" down", "bad") : silent && remark(" silent", "silent");
const costOf = (arc) => (arc.cost === null ? "–" : decimal(arc.cost));

/** The views of who is attached to what, and at which addresses. */
class Segments {
  /**
   * `linkTo(id)` returns a button that chooses a router, a host or a LAN. `cable(link, label)`
   * returns what stands for a cable.
   */
  constructor(run, linkTo, cable) {
    Object.assign(this, { run, linkTo, cable });
  }

  /** Returns the table of a router's or a host's interfaces, which is folded if it is long. */
  interfaces(node) {
    const rows = this.run.nodes[node].interfaces.map(({ name, arc, addresses }) => [
      this.cable(arc.link, name),
      [this.linkTo(arc.to), this.run.isLan(arc.to) && remark(" LAN"), faultMark(arc.link)],
      stacked(addresses),
      costOf(arc),
      this.run.isLan(arc.to) ? "" : costOf(reverseOf(arc)),
    ]);
    return html(
      "details",
      { open: rows.length <= FOLD_LINKS_ABOVE },
      html("summary", {}, count(rows.length, "interface")),
      rows.length && grid("interfaces", ["Interface", "To", "Addresses", "Cost", "Back"], rows),
    );
  }

  host(id) {
    const { name, down, addresses, routes, problems } = this.run.nodes[id];
    const gateways = new Set(this.run.defaultRoutes(id).map(({ router }) => router));
    gateways.delete(null);
    const rows = [...routes]
      .sort(
        (a, b) =>
          isIPv6(a.prefix) - isIPv6(b.prefix) ||
          ALPHABET.compare(a.prefix, b.prefix) ||
          a.metric - b.metric,
      )
      .map((route) => [route.prefix, this.#via(route), route.interface, String(route.metric)]);
    return [
      html("h2", {}, html("bdi", {}, name), remark(" host"), faultMark({ down })),
      html("p", { id: "addresses" }, remark(addresses.map(([address]) => address).join(" · "))),
      html(
        "p",
        { id: "gateways" },
        gateways.size > 1 ? "Gateways: " : "Gateway: ",
        gateways.size ? joined([...gateways].map(this.linkTo), ", then ") : "none",
      ),
      ...section(
        "Problems",
        "problems",
        problems.map((problem) => remark(problem, "bad")),
      ),
      this.interfaces(id),
      html("h3", {}, count(rows.length, "route")),
      rows.length && grid("table", ["Destination", "Via", "Interface", "Metric"], rows),
    ];
  }

  #via({ interface: name, gateway, router }) {
    if (!gateway) return remark(name ? "connected" : "forwards nothing");
    return stacked(router === null ? [gateway] : [this.linkTo(router), remark(gateway)]);
  }

  lan(id) {
    const { nodes } = this.run;
    const { name, arcs } = nodes[id];
    const members = arcs.map(reverseOf);
    const all = (key) => new Set(members.flatMap(({ plug }) => plug[key]));
    const routed = all("subnets");
    const subnets = [...all("networks")].map((x) => (routed.has(x) ? x : `${x} (not routed)`));
    const rows = members
      .sort((a, b) => this.run.isHost(a.from) - this.run.isHost(b.from))
      .map((arc) => [
        [this.linkTo(arc.from), remark(` ${nodes[arc.from].kind}`), faultMark(arc.link)],
        this.cable(arc.link, arc.plug.name),
        stacked(arc.plug.addresses),
        costOf(arc),
      ]);
    return [
      html("h2", {}, html("bdi", {}, name), remark(" LAN")),
      html("p", { id: "subnets" }, remark(subnets.join(" · "))),
      html("h3", {}, count(rows.length, "member")),
      rows.length && grid("members", ["Member", "Interface", "Addresses", "Cost"], rows),
    ];
  }
}
