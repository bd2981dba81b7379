// Computes the shapes of links and finds room for labels, all in screen pixels.

const CURVE_PIECES = 8;

/** Returns how far a link curves aside, in lanes, so that parallel links do not overlap. */
const bowOf = (link) => link.bundle.indexOf(link) - (link.bundle.length - 1) / 2;

const pixels = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const between = (a, b, t) => ({ x: a.x + (b.x - a.x) * t, y: a.y + (b.y - a.y) * t });
const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/** A quadratic Bézier curve, whose methods give SVG path data. */
class Curve {
  constructor(from, to, bow) {
    this.length = apart(from, to);
    const aside = bow * Math.min(0.4, 44 / this.length);
    const { x, y } = between(from, to, 0.5);
    this.control = { x: x + (to.y - from.y) * aside, y: y - (to.x - from.x) * aside };
    Object.assign(this, { from, to, bow });
  }

  at(t) {
    return between(between(this.from, this.control, t), between(this.control, this.to, t), t);
  }

  /** Returns straight pieces that follow the curve, each as its two ends. */
  pieces() {
    const length = this.bow ? CURVE_PIECES : 1;
    return Array.from({ length }, (_, i) => [this.at(i / length), this.at((i + 1) / length)]);
  }

  /** Returns the centres of the two boxes of this size that just clear the curve at `t`. */
  beside(t, width, height) {
    const [point, behind] = [this.at(t), this.at(t - 0.01)];
    const [dx, dy] = ["x", "y"].map((axis) => (point[axis] - behind[axis]) / apart(point, behind));
    const reach = (Math.abs(dy) * width + Math.abs(dx) * height) / 2 + 1;
    return [reach, -reach].map((aside) => ({ x: point.x + dy * aside, y: point.y - dx * aside }));
  }

  whole() {
    return `M${pixels(this.from)}Q${pixels(this.control)} ${pixels(this.to)}`;
  }

  firstHalf() {
    const control = between(this.from, this.control, 0.5);
    return `M${pixels(this.from)}Q${pixels(control)} ${pixels(this.at(0.5))}`;
  }

  /** Returns an arrowhead at `t` along the curve, or "" if it is no longer than `shortest`. */
  arrow(t, shortest) {
    if (this.length <= shortest) return "";
    const [tip, behind] = [this.at(t), this.at(t - 0.01)];
    const heading = Math.atan2(tip.y - behind.y, tip.x - behind.x);
    const barb = (turn) =>
      pixels({ x: tip.x - 8 * Math.cos(heading + turn), y: tip.y - 8 * Math.sin(heading + turn) });
    return `M${barb(0.5)}L${pixels(tip)}L${barb(-0.5)}`;
  }
}

/** Whether the straight line between two points passes through a box, given by its centre. */
function crosses([a, b], { x, y }, width, height) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const [offX, offY] = [x - (a.x + b.x) / 2, y - (a.y + b.y) / 2];
  return (
    2 * Math.abs(offX) < width + Math.abs(dx) &&
    2 * Math.abs(offY) < height + Math.abs(dy) &&
    2 * Math.abs(offX * dy - offY * dx) < Math.abs(dy) * width + Math.abs(dx) * height
  );
}

/** Returns the four boxes for a label around a point, first the one furthest from any link. */
function boxesAround({ x, y }, neighbours, [gapX, gapY], width, height) {
  const headings = neighbours.map((other) => Math.atan2(other.y - y, other.x - x));
  const sides = [-Math.PI / 2, Math.PI / 2, 0, Math.PI];
  const crowding = sides.map((side) => largest(headings.map((angle) => Math.cos(angle - side))));
  const boxes = [
    { x: x - width / 2, y: y - gapY - height, width, height },
    { x: x - width / 2, y: y + gapY, width, height },
    { x: x + gapX, y: y - height / 2, width, height },
    { x: x - gapX - width, y: y - height / 2, width, height },
  ];
  return [0, 1, 2, 3].sort((a, b) => crowding[a] - crowding[b]).map((side) => boxes[side]);
}

/** A record of which parts of the screen are taken, so that labels do not overlap. */
class Space {
  #taken = [];

  constructor(view) {
    this.view = view;
  }

  take({ x, y, width, height }, margin, isMinor = false) {
    this.#taken.push([x - margin, y - margin, x + width + margin, y + height + margin, isMinor]);
  }

  /** With `mayCover`, a box counts as free even if it hides things that were taken as minor. */
  isFree({ x, y, width, height }, mayCover = false) {
    const overlaps = ([left, top, right, bottom, isMinor]) =>
      x < right && y < bottom && x + width > left && y + height > top && !(mayCover && isMinor);
    const isOnScreen =
      this.view.shows({ x, y }) && this.view.shows({ x: x + width, y: y + height });
    return isOnScreen && !this.#taken.some(overlaps);
  }
}
