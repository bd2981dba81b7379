// The routers, hosts, LANs and cables, read from what network.py wrote.
//
// An arc is one direction of a cable, and is what gets drawn. A hop is one step of a packet, from a
// router or host to the next. It is one arc on a link, and two across a LAN.

/** The network's parts. `nodes` holds the `n` routers, then the hosts, and then the LANs. */
class Network {
  constructor(data) {
    Object.assign(this, data);
    this.n = this.tables.length;
    for (const node of this.nodes) node.arcs = [];
    for (const link of this.links) {
      link.arcs = [
        this.#addArc(link, link.a, link.b, link.cost),
        this.#addArc(link, link.b, link.a, link.back),
      ];
    }
    // Where demands were given, each arc has a `share` from 0, and its load in words. One of
    // parallel links also has the name of the interface that it `leavesBy`.
    this.traffic?.arcs.forEach(([share, load, leavesBy], index) => {
      Object.assign(this.links[index >> 1].arcs[index % 2], { share, load, leavesBy });
    });
    for (const bundle of bundles(this.links)) {
      for (const link of bundle) link.bundle = bundle;
    }
    this.nodes.forEach((node, id) => {
      for (const plug of (node.interfaces ??= [])) {
        plug.arc = this.#arcFrom(id, plug.cable);
        plug.arc.plug = plug;
      }
    });
    this.nodes.slice(0, this.n).forEach((router, id) => {
      router.ports = router.ports.map(([near, far]) =>
        this.#hop(this.#arcFrom(id, near), this.links[far]),
      );
    });
  }

  #addArc(link, from, to, cost) {
    const arc = { link, from, to, cost: cost && BigInt(cost) };
    this.nodes[from].arcs.push(arc);
    return arc;
  }

  #arcFrom(node, cable) {
    return this.links[cable].arcs.find((arc) => arc.from === node);
  }

  /** Returns the hop that leaves by an arc and arrives by a cable, which may be the arc's own. */
  #hop(first, farLink) {
    const arcs = farLink === first.link ? [first] : [first, farLink.arcs[1]];
    const { from, cost, plug } = first;
    const back = reverseOf(arcs.at(-1));
    return { from, to: back.from, cost, interface: plug.name, arcs, back, ...faultsOn(arcs) };
  }

  isHost(id) {
    return this.nodes[id]?.kind === "host";
  }

  isLan(id) {
    return this.nodes[id]?.kind === "lan";
  }

  liveInterfaces(node) {
    return this.nodes[node].interfaces.filter(({ arc }) => passes(arc.link));
  }

  /** Returns the live hops from an interface to whoever has this address on its link or LAN. */
  hopsAcross({ arc }, address) {
    const others = this.isLan(arc.to) ? this.nodes[arc.to].arcs : [arc];
    const hasAddress = ({ plug }) => plug?.addresses.some((own) => own.startsWith(`${address}/`));
    return others
      .filter(({ link }) => passes(link) && passes(arc.link))
      .filter((other) => hasAddress(reverseOf(other)))
      .map(({ link }) => this.#hop(arc, link));
  }

  /** Returns a host's default routes of both families, each family's preferred one first. */
  defaultRoutes(host) {
    return this.nodes[host].routes
      .filter(({ prefix }) => prefix.endsWith("/0"))
      .sort((a, b) => isIPv6(a.prefix) - isIPv6(b.prefix) || a.metric - b.metric);
  }
}

/** The upper ends of the bands by which arcs are coloured. The last band is above them all. */
const BANDS = [0.25, 0.5, 0.75, 1];
const bandOf = ({ share }) => BANDS.filter((end) => share > end).length;

/** Whether a link or a hop carries packets. One that is silent has carrier, and passes nothing. */
const passes = ({ down, silent }) => !down && !silent;

const faultsOn = (arcs) => ({
  down: arcs.some(({ link }) => link.down),
  silent: arcs.some(({ link }) => link.silent),
});

/** Groups links by their two ends. The links in one such bundle are parallel. */
function bundles(links) {
  const byEnds = new Map();
  for (const link of links) {
    const ends = `${Math.min(link.a, link.b)} ${Math.max(link.a, link.b)}`;
    if (!byEnds.has(ends)) byEnds.set(ends, []);
    byEnds.get(ends).push(link);
  }
  return byEnds.values();
}

/** Returns a link's interface at its first end, or null if the two ends are enough to name it. */
const interfaceIfParallel = (link) => (link.bundle.length > 1 ? link.arcs[0].plug.name : null);
const reverseOf = (arc) => arc.link.arcs.find((other) => other !== arc);
const isIPv6 = (address) => address.includes(":");
