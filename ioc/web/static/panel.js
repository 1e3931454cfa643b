// A page of the panels' description: its cards, and the values and traces in them.

import { Chart } from "./chart.js";
import { ask, heading, href, html, onResize, svg, symbol } from "./dom.js";
import { absence, Values } from "./values.js";

const SHORTEST_SPAN_S = 60;
const SMALLEST_SCALE = 0.8; // of a table or a drawing. Below it, they reflow.

export class Panel {
  since = 0; // the time of the curves that it has
  #events;
  #values;
  #signal;
  #curves = {};
  #plots = [];
  #widths = new Map(); // the least that each table and drawing needs

  constructor({ page, pvs, links }, signal, events) {
    this.#events = events;
    [this.#values, this.#signal] = [new Values(pvs), signal];
    const lacking = links.length ? "There is no such page" : "The access rules hide every link";
    page ??= { title: lacking, jumps: [], sections: [] };
    this.title = page.title;
    const jumps = page.jumps.filter((jump) => !["overview", "ioc"].includes(jump.page));
    this.element = html(
      "div",
      { class: "page" },
      heading(
        page.title,
        page.subtitle,
        jumps.map((jump) => this.#cell(jump)),
      ),
      page.sections.map(({ stacked, cards }) =>
        html(
          "div",
          { class: stacked ? "stack" : "band" },
          cards.map((card) => this.#card(card)),
        ),
      ),
      events?.element,
    );
    onResize(this.element, signal, () => this.#reflow());
  }

  update({ values, curves, time, uptime }) {
    this.#reflow();
    this.#values.update(values);
    this.#events?.update();
    Object.assign(this.#curves, curves);
    for (const { pv, against, chart, style } of this.#plots) {
      if (!curves[pv] && !curves[against]) continue;
      const ys = this.#curves[pv]?.points ?? [];
      const xs = (this.#curves[against]?.points ?? [...ys.keys()]).slice(0, ys.length);
      const now = this.#curves[pv]?.stamp / 1e9;
      const note = absence(values[pv]);
      chart.show(style === "trend" ? trend(xs, ys, now, time - uptime) : { xs, ys, note });
    }
    const missed = ([pv, { stamp }]) => values[pv][0] && values[pv][0] !== stamp;
    this.since = Object.entries(this.#curves).some(missed) ? 0 : time; // the clock was set back
  }

  #reflow() {
    for (const [card, least] of this.#widths)
      card.classList.toggle("narrow", card.clientWidth < least);
  }

  #card(card) {
    const head = html("div", { class: "head" }, card.title && html("h2", {}, card.title));
    const element = html("section", { class: `card ${card.type}` }, head);
    const reflowBelow = (width) => this.#widths.set(element, SMALLEST_SCALE * width);
    if (card.type === "table") {
      element.append(this.#table(card));
      reflowBelow(card.columns.reduce((sum, column) => sum + column.width, 0));
    } else if (card.type === "chart") {
      head.append(...card.rows.flatMap((row) => row.cells.map((cell) => this.#cell(cell))));
      element.append(...card.charts.map((chart) => this.#chart(chart)));
    } else {
      element.append(
        html(
          "dl",
          {},
          card.rows.map((row) => this.#row(row, card.type)),
        ),
      );
    }
    if (card.type === "drawing") {
      element.append(this.#drawing(card));
      reflowBelow(card.size[0]);
    }
    return element;
  }

  #row({ label, cells }, type) {
    const captioned = type === "drawing" && label?.page; // no heading stands over these any more
    const cell = (each) =>
      captioned
        ? html("span", { class: "captioned", "data-title": each.title }, this.#cell(each))
        : this.#cell(each);
    return html(
      "div",
      { class: captioned && "wide" },
      label && html("dt", {}, this.#cell(label)),
      html("dd", {}, cells.map(cell)),
    );
  }

  #cell(cell) {
    if (cell.pv) return cell.bar ? this.#values.bar(cell.pv) : this.#values.text(cell.pv);
    if (cell.page) return html("a", { href: href(cell.page, cell.branch) }, cell.text);
    return html("span", { class: cell.muted && "muted" }, cell.text);
  }

  #table({ columns, rows }) {
    const total = columns.reduce((sum, column) => sum + column.width, 0);
    const isNumber = (at) =>
      rows.some((row) => row[at].some((cell) => this.#values.pvs[cell.pv]?.form === "number"));
    const classes = columns.map((_, at) => isNumber(at) && "numbers");
    const head = ({ title, width }, at) =>
      html("th", { class: classes[at], style: { width: `${(100 * width) / total}%` } }, title);
    const cell = (cells, at) =>
      html(
        "td",
        { class: classes[at], "data-title": columns[at].title },
        html(
          "div",
          {},
          cells.map((each) => this.#cell(each)),
        ),
      );
    return html(
      "table",
      {},
      html("thead", {}, html("tr", {}, columns.map(head))),
      html(
        "tbody",
        {},
        rows.map((row) => html("tr", {}, row.map(cell))),
      ),
    );
  }

  #drawing({ size: [width, height], shapes }) {
    const wires = shapes.filter((shape) => shape.wire).map(wire);
    const place = (shape) => {
      const [x, y, across, down] = shape.box;
      const style = { "--x": x, "--y": y, "--across": across, "--down": down };
      const content = !shape.block && this.#cell(shape);
      return html("div", { class: shape.block ? "block" : shape.pv && "field", style }, content);
    };
    return html(
      "div",
      { class: "sketch", style: { "--width": width, "--height": height } },
      svg("svg", { viewBox: `0 0 ${width} ${height}` }, wires),
      shapes.filter((shape) => shape.box).map(place),
    );
  }

  #chart({ pv, unit, style, against, axis }) {
    const chart = new Chart({ style, unit: symbol(unit), axis }, this.#signal);
    chart.element.dataset.chart = pv;
    this.#plots.push({ pv, against, chart, style });
    return chart.element;
  }
}

/** A past has two points a second, its extremes. They make a band, with a line along its middle. */
function trend(ages, past, now, start) {
  const points = [];
  for (let at = 0; at + 1 < ages.length; at += 2) {
    const [time, one, other] = [now + ages[at + 1], past[at], past[at + 1]];
    if (time < start) continue;
    if (one === null || other === null)
      points.push([now + ages[at], one, one, one], [time, other, other, other]);
    else points.push([time, (one + other) / 2, Math.min(one, other), Math.max(one, other)]);
  }
  const [xs, ys, lows, highs] = [0, 1, 2, 3].map((part) => points.map((point) => point[part]));
  return { xs, ys, lows, highs, range: [Math.min(xs[0], now - SHORTEST_SPAN_S), now] };
}

function wire({ wire: points, arrow, dashed }) {
  const [[fromX, fromY], [x, y]] = points.slice(-2);
  const angle = (Math.atan2(y - fromY, x - fromX) * 180) / Math.PI;
  const transform = `translate(${x} ${y}) rotate(${angle})`;
  return svg(
    "g",
    { class: dashed && "command" },
    svg("polyline", { points: points.join(" ") }),
    arrow && svg("path", { d: "M0 0l-9-4v8z", transform }),
  );
}
