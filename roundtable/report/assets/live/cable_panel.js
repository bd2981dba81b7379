// The panel of a chosen link: its state, its traffic each way, and the buttons that change it.

/** Sets an element's text only if it differs, so that the user can select and copy it. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * The details of the chosen cables, which stand above those of the chosen nodes. Its
 * elements outlast every reading and every result, so that a button is never replaced under the
 * pointer or the keyboard's focus.
 */
class CablePanel {
  #parallel = html("p", { id: "parallel" });
  #state = html("p", { id: "cable-state" });
  #note = html("p", { id: "cable-note", className: "quiet" });
  #tables = html("div", { id: "traffic" });
  #element = html("section", { id: "cable" });
  #layout = null;
  #plugs = null;

  /** `on` holds the callbacks `choose(name)`, `narrow(plug)`, `change(up)` and `close()`. */
  constructor(run, which, on) {
    Object.assign(this, { which, on });
    const names = which.ends.map((key) => {
      const name = html("bdi", {}, run.nodes.find((node) => node.key === key).name);
      return html("button", { className: "plain", onclick: () => on.choose(key) }, name);
    });
    // There are two buttons, so that a double click cannot undo its own first half.
    this.buttons = ["fail", "restore"].map((id) => {
      const button = html("button", { id });
      button.onclick = () => button.ariaDisabled === "true" || on.change(id === "restore");
      return button;
    });
    const heading = html("h2", { tabIndex: -1 }, joined(names, " – "));
    const actions = html("p", { id: "actions" }, this.buttons);
    const close = html("button", { id: "close", onclick: on.close }, "Close");
    this.#element.append(heading, this.#parallel, this.#state, actions, close);
    this.#element.append(this.#note, this.#tables);
    byId("panel").prepend(this.#element);
    byId("panel").scrollTop = 0;
    if (byId("panel").contains(document.activeElement)) heading.focus();
    else byId("announcement").textContent = heading.textContent;
  }

  remove() {
    if (this.#element.contains(document.activeElement)) byId("details").querySelector("h2").focus();
    this.#element.remove();
  }

  /** `traffic` is what `Cables.of` returns. With `isLocked`, neither button works. */
  update(run, traffic, isLocked) {
    const links = linksNamed(run, this.which);
    const down = links.filter((link) => link.down).length;
    const stopped = run.nodes.find(({ key, down }) => down && this.which.ends.includes(key));
    const silent = links.filter((link) => link.silent).length;
    const faults = Object.entries({ Down: down, Silent: silent }).filter(([, amount]) => amount);
    const states = faults.map(([fault, amount]) =>
      amount === links.length ? fault : `${amount} of ${links.length} ${fault.toLowerCase()}`,
    );
    const state = states.join(", ") || "Up";
    setText(this.#state, links.length ? state : "This link is no longer in the lab.");
    this.#state.className = down || !links.length ? "bad" : silent ? "silent" : "good";

    const noun = links.length > 1 ? count(links.length, "link") : "link";
    const [fail, restore] = this.buttons;
    setText(fail, `Fail ${noun}`);
    setText(restore, `Restore ${noun}`);
    // A button that is truly disabled would drop the keyboard's focus.
    fail.ariaDisabled = String(isLocked || down === links.length);
    restore.ariaDisabled = String(isLocked || !down || Boolean(stopped));
    const notes = [
      stopped && `The node ${stopped.name} is down, and its links return only with it.`,
      silent && "A silent link has carrier and passes nothing. It returns once packets pass.",
    ];
    setText(this.#note, notes.filter(Boolean).join(" "));
    this.#showParallel(run);
    this.#showTraffic(run, links, traffic);
  }

  /** Offers each of parallel links by its interface at the first end, and all of them together. */
  #showParallel(run) {
    const { ends, plug: chosen } = this.which;
    const arcs = arcsBetween(run, ends);
    const plugs = arcs.length > 1 ? [...arcs.map((arc) => arc.plug.name), null] : [];
    if (String(plugs) !== String(this.#plugs)) {
      this.#plugs = plugs;
      const button = (plug) =>
        html("button", { onclick: () => this.on.narrow(plug) }, plug ?? `All ${arcs.length}`);
      this.#parallel.replaceChildren(...plugs.map(button));
    }
    plugs.forEach((plug, at) => (this.#parallel.children[at].ariaPressed = plug === chosen));
  }

  #showTraffic(run, links, traffic) {
    const arcs = links.flatMap((link) => link.arcs);
    const name = (id) => html("bdi", {}, run.nodes[id].name);
    const layout = JSON.stringify(arcs.map((arc) => [run.nodes[arc.from].key, arc.plug?.name]));
    if (layout !== this.#layout) {
      this.#layout = layout;
      const rows = arcs.map(({ from, to, plug }) => [
        [name(from), " → ", name(to), plug && html("div", { className: "quiet" }, plug.name)],
        ...["", "", ""],
      ]);
      const table = grid("directions", ["Direction", "Cost", "Rate", "Sent"], rows);
      this.#tables.replaceChildren(rows.length ? table : "");
    }
    arcs.forEach((arc, row) => {
      const [counted, side] = [traffic.get(arc.link), arc.link.arcs.indexOf(arc)];
      const rate = counted?.rates[side] ?? null;
      const { cells } = byId("directions").tBodies[0].rows[row];
      setText(cells[1], run.isLan(arc.from) ? "" : costOf(arc));
      setText(cells[2], rate === null ? "–" : inUnits(rate, "bit/s"));
      setText(cells[3], counted ? inUnits(counted.bytes[side], "B") : "–");
    });
  }
}

FIGURES.add("Rate").add("Sent");
