// One trace on its axes. A null breaks the trace, and a trend hatches where that happened.

import { clock, html, onResize, setText, svg } from "./dom.js";
import { extent, figure, linear, logarithmic, temporal } from "./scales.js";

const [TOP, RIGHT] = [8, 10];

export class Chart {
  #options;
  #data = { xs: [], ys: [] };
  #canvas = svg("svg", { role: "img" });
  #shades = html("div", { class: "shades" });
  #cursor = html("div", { class: "cursor", hidden: true }, html("output"));
  #points = [];
  #pointerX = null;

  /** `style` is "trend", "line", "points" or "loglog". `axis` is the title of the lower one. */
  constructor(options, signal) {
    this.#options = options;
    const point = (event) => {
      this.#pointerX = event.clientX - this.element.getBoundingClientRect().left;
      this.#showCursor();
    };
    const onpointerleave = () => {
      this.#pointerX = null;
      this.#showCursor();
    };
    const attributes = {
      class: "plot",
      onpointermove: point,
      onpointerdown: point,
      onpointerleave,
    };
    this.element = html("div", attributes, this.#shades, this.#canvas, this.#cursor);
    onResize(this.element, signal, () => this.#draw());
  }

  /** `lows` and `highs` give the trace a band. `range` fixes the lower axis. `note` stands for
   * an invalid trace. */
  show(data) {
    this.#data = data;
    this.#draw();
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.element;
    const { style, unit, axis, digits = 5 } = this.#options;
    const { xs, ys, lows = ys, highs = ys, shades = [] } = this.#data;
    const range = this.#data.range ?? (style === "line" && extent(xs.filter(Number.isFinite)));
    const usable = (number) => number != null && (style !== "loglog" || number > 0);
    const points = xs.map((x, at) => [x, ys[at], lows[at], highs[at]]);
    const runs = split(points, (point) => point.every(usable));
    const good = runs.flat();
    this.#points = [];
    this.#shades.replaceChildren();
    if (!good.length || !width) {
      const note = this.#data.note || (xs.length && range ? "INVALID" : "no data");
      this.#canvas.replaceChildren(svg("text", { class: "note", x: "50%", y: "50%" }, note));
      if (note === "INVALID")
        this.#shades.append(html("div", { class: "gap", style: { inset: "0.4rem" } }));
      return this.#showCursor();
    }

    const em = parseFloat(getComputedStyle(this.element).fontSize);
    const bottom = height - (axis ? 3.3 : 1.8) * em;
    const rangeY = extent(good.flatMap((each) => each.slice(1)));
    const rows = Math.max(3, Math.floor(bottom / (2.4 * em)));
    const scaleY = style === "loglog" ? logarithmic(rangeY, rows) : linear(rangeY, rows, 0.08);
    const left =
      em * (2.2 + 0.6 * Math.max(digits, ...scaleY.ticks.map(([, text]) => text.length)));
    const right = width - RIGHT;
    const scale = { trend: temporal, loglog: logarithmic }[style] ?? linear;
    const columns = Math.max(2, Math.floor((right - left) / (5.5 * em)));
    const margin = style === "points" ? 0.04 : 0;
    const scaleX = scale(range || extent(good.map(([x]) => x)), columns, margin);
    const toX = (x) => +(left + scaleX.at(x) * (right - left)).toFixed(1);
    const toY = (y) => +(bottom - scaleY.at(y) * (bottom - TOP)).toFixed(1);
    const line = (x1, y1, x2, y2) => svg("line", { x1, y1, x2, y2 });
    const along = (run, part) => run.map((point) => [toX(point[0]), toY(point[part])]);
    const trace = (run) => `M${along(run, 1).join("L")}`;
    const band = (run) => `M${[...along(run, 2), ...along(run, 3).reverse()].join("L")}z`;
    const dots =
      style === "points" || style === "loglog"
        ? good
        : runs.filter((run) => run.length === 1).flat();
    const turn = `translate(${em} ${(TOP + bottom) / 2}) rotate(-90)`;

    this.#canvas.replaceChildren(
      svg(
        "g",
        {},
        scaleY.ticks.map(([y, text]) => [
          line(left, toY(y), right, toY(y)),
          svg("text", { class: "y", x: left - em / 2, y: toY(y) }, text),
        ]),
        scaleX.ticks.map(([x, text]) => [
          line(toX(x), TOP, toX(x), bottom),
          toX(x) + 0.29 * em * text.length < width &&
            svg("text", { x: toX(x), y: bottom + 1.4 * em }, text),
        ]),
        svg("text", { transform: turn }, unit),
        svg("text", { x: (left + right) / 2, y: height - 0.4 * em }, axis),
        highs !== ys && svg("path", { class: "spread", d: runs.map(band).join("") }),
        style !== "points" && svg("path", { class: "trace", d: runs.map(trace).join("") }),
        dots.map(([x, y]) => svg("circle", { cx: toX(x), cy: toY(y), r: 2.6 })),
      ),
    );
    const cover = (from, to, attributes) => {
      const [start, end] = extent([from, to].map((x) => Math.min(Math.max(toX(x), left), right)));
      const box = { left: start, width: end - start, top: TOP, height: bottom - TOP };
      const style = Object.fromEntries(Object.entries(box).map(([key, px]) => [key, `${px}px`]));
      if (end > start) this.#shades.append(html("div", { ...attributes, style }));
    };
    for (const { from, to, severity } of shades.filter((each) => each.severity !== null)) {
      cover(from, to, { class: `shade-${severity}` });
    }
    for (const gap of range ? split([...xs.keys()], (at) => ys[at] == null) : []) {
      cover(xs[gap[0] - 1] ?? xs[0], xs[gap.at(-1) + 1] ?? xs.at(-1), { class: "gap" });
    }
    this.#points = good.map((point) => [toX(point[0]), ...point]);
    this.#cursor.style.height = `${bottom}px`;
    this.#showCursor();
  }

  #showCursor() {
    this.#cursor.hidden = this.#pointerX === null || !this.#points.length;
    if (this.#cursor.hidden) return;
    const distance = (point) => Math.abs(point[0] - this.#pointerX);
    const nearest = this.#points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const [left, x, , low, high] = nearest;
    const value = low === high ? figure(low) : `${figure(low)} to ${figure(high)}`;
    const place = this.#options.style === "trend" ? clock(x) : figure(x);
    setText(this.#cursor.firstChild, `${value} ${this.#options.unit} at ${place}`);
    this.#cursor.style.left = `${left}px`;
    this.#cursor.style.setProperty("--along", left / this.element.clientWidth);
  }
}

/** The unbroken runs of items that pass the test. */
function split(items, test) {
  const runs = [[]];
  for (const item of items) test(item) ? runs.at(-1).push(item) : runs.push([]);
  return runs.filter((run) => run.length);
}
