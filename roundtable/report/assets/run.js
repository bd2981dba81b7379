// The routers' tables, read from what payload.py wrote.

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return JSON.parse(await new Response(stream).text());
}

/** The result of one computation: the network, and every router's table. */
class Run extends Network {
  #knownPrefixes = new Map();

  constructor(data) {
    super(data);
    this.nodes.forEach((node, id) => {
      const faults = node.problems ?? Object.keys(this.tables[id]?.differences ?? {});
      node.differs = faults.length > 0;
    });
  }

  /** Names a destination in a router's table. The routers are numbered first, and then prefixes. */
  nameOf(destination) {
    return destination < this.n
      ? this.nodes[destination].name
      : this.prefixes[destination - this.n];
  }

  #exit(node, destination) {
    const { exits, routes } = this.tables[node];
    return exits[routes[destination]];
  }

  /** Returns the hops by which the router forwards to the destination. */
  nextHops(node, destination) {
    return this.#exit(node, destination)[1].map((port) => this.nodes[node].ports[port]);
  }

  /** Returns the distance and hops that the node computed to the target, or null. */
  length(node, target) {
    let distance = 0n;
    let hops = 0;
    while (node !== target) {
      const hop = this.nodes[node].ports[this.#exit(node, target)[0]];
      if (!hop) {
        const stated = this.tables[node].stated[target];
        return stated ? { distance: distance + BigInt(stated[0]), hops: hops + stated[1] } : null;
      }
      distance += hop.cost;
      hops += 1;
      node = hop.to;
    }
    return { distance, hops };
  }

  /** Returns the node's route to the destination, or null if neither agent nor kernel has one. */
  route(node, destination) {
    const { owners, differences } = this.tables[node];
    const target = destination < this.n ? destination : owners[destination - this.n];
    const length = target === null || target === node ? null : this.length(node, target);
    const difference = differences[destination];
    if (!length && !difference) return null;
    return { destination, target, length, difference, hops: this.nextHops(node, destination) };
  }

  /** Returns the route to a subnet that the router is on, or null if it is not on it. */
  #connected(node, destination) {
    if (!this.hasSubnets || destination < this.n) return null;
    const subnet = this.nameOf(destination);
    const plug = this.liveInterfaces(node).find(({ subnets }) => subnets.includes(subnet));
    return plug && { destination, target: null, length: { distance: 0n, hops: 0 }, hops: [], plug };
  }

  table(node) {
    return this.tables[node].routes
      .map((_, to) => this.route(node, to) ?? this.#connected(node, to))
      .filter(Boolean);
  }

  /**
   * Returns the prefixes that a router has routes to, each with its `destination` in the table, and
   * then those that it announces or is connected to.
   */
  knownPrefixes(node) {
    if (!this.#knownPrefixes.has(node)) {
      const { owners, held } = this.tables[node];
      const routed = this.prefixes
        .map((prefix, index) => ({ prefix, destination: this.n + index }))
        .filter(({ destination }, index) => owners[index] !== null || held.includes(destination));
      const connected = this.liveInterfaces(node).flatMap((x) => [...x.subnets, ...x.networks]);
      const own = [...this.nodes[node].prefixes, ...connected].map((prefix) => ({ prefix }));
      this.#knownPrefixes.set(node, [...routed, ...own]);
    }
    return this.#knownPrefixes.get(node);
  }

  /**
   * Returns the id of the node with this name, else of the first whose name starts with it or
   * contains it, else null.
   */
  find(text) {
    const wanted = folded(text);
    const tests = [
      (name) => name === text,
      (name) => folded(name) === wanted,
      (name) => folded(name).startsWith(wanted),
      (name) => folded(name).includes(wanted),
    ];
    const found = tests.map((test) => this.nodes.findIndex((node) => test(node.name)));
    return found.find((id) => id >= 0) ?? null;
  }
}
