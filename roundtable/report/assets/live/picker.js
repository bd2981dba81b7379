// Lets the pointer choose a link on the drawing, and marks the links that are chosen.

const PICKING_RANGE = 8;

function distanceToLine(point, from, to) {
  const along = (point.x - from.x) * (to.x - from.x) + (point.y - from.y) * (to.y - from.y);
  const share = Math.min(1, Math.max(0, along / (apart(from, to) ** 2 || 1)));
  return apart(point, between(from, to, share));
}

function distanceToCurve(point, curve) {
  return Math.min(...curve.pieces().map((ends) => distanceToLine(point, ...ends)));
}

/** The layer of the drawing that knows which link is where. */
class Picker {
  #links = [];
  #mark = svg("path", { id: "chosen-cable" });

  constructor(drawing) {
    this.drawing = drawing;
    drawing.onDrawn = () => this.#draw();
    const map = byId("map");
    map.prepend(this.#mark);
    map.addEventListener("pointermove", ({ buttons, clientX, clientY }) => {
      if (buttons) return;
      const { left, top } = map.getBoundingClientRect();
      const link = this.linkAt({ x: clientX - left, y: clientY - top });
      map.classList.toggle("on-cable", link !== null);
    });
  }

  /** Returns the link nearest to a point on the screen, or null if none is within range. */
  linkAt(point) {
    let [nearest, least] = [null, PICKING_RANGE];
    for (const link of this.drawing.run.links) {
      const distance = distanceToCurve(point, this.drawing.curve(link.arcs[0]));
      if (distance < least) [nearest, least] = [link, distance];
    }
    return nearest;
  }

  mark(links) {
    this.#links = links;
    this.#draw();
  }

  #draw() {
    const shapes = this.#links.map((link) => this.drawing.curve(link.arcs[0]).whole());
    this.#mark.setAttribute("d", shapes.join(""));
  }
}
