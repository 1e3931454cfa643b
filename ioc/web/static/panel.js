// A page of the panels' description: its cards, and the values and traces in them.

import { Chart } from "./chart.js";
import { ask, heading, href, html, onResize, svg, symbol } from "./dom.js";
import { Values } from "./values.js";

const SHORTEST_SPAN_S = 60;
const SMALLEST_SCALE = 0.74; // of a table or a drawing. Below it, they reflow.

export class Panel {
  since = -1;
  #events;
  #values;
  #query;
  #signal;
  #times = [];
  #trends = [];
  #plots = [];
  #widths = new Map(); // the least that each table and drawing needs

  constructor({ page, pvs, links }, query, signal, events) {
    this.#events = events;
    [this.#values, this.#query, this.#signal] = [new Values(pvs), query, signal];
    const lacking = links.length ? "There is no such page" : "The access rules hide every link";
    page ??= { title: lacking, jumps: [], sections: [] };
    this.title = page.title;
    const jumps = page.jumps.filter((jump) => !["overview", "ioc"].includes(jump.page));
    this.element = html(
      "div",
      { class: "page" },
      heading(page.title, page.subtitle, jumps.map((jump) => this.#cell(jump))),
      page.sections.map(({ stacked, cards }) =>
        html("div", { class: stacked ? "stack" : "band" }, cards.map((card) => this.#card(card))),
      ),
      events?.element,
    );
    onResize(this.element, signal, () => this.#reflow());
  }

  update({ values, trends, time }) {
    this.#reflow();
    this.#values.update(values);
    this.#events?.update();
    this.#plots.forEach((plot) => this.#updatePlot(plot, values));
    if (trends.times.length) this.#updateTrends(trends, time);
  }

  #reflow() {
    for (const [card, least] of this.#widths) card.classList.toggle("narrow", card.clientWidth < least);
  }

  #updateTrends({ times, traces, now, span }, time) {
    this.since = times.at(-1);
    this.#times = [...this.#times, ...times].filter((each) => each >= this.since - span);
    const xs = this.#times.map((each) => time - now + each);
    const range = [Math.min(xs[0], xs.at(-1) - SHORTEST_SPAN_S), xs.at(-1)];
    for (const trend of this.#trends) {
      const news = traces[trend.pv] ?? Array(3).fill(times.map(() => null));
      trend.past = trend.past.map((past, at) => [...past, ...news[at]].slice(-xs.length));
      const [ys, lows, highs] = trend.past;
      trend.chart.show({ xs, ys, lows, highs, range });
    }
  }

  async #updatePlot(plot, values) {
    const names = [plot.pv, plot.against].filter(Boolean);
    const stamp = names.map((name) => values[name]).join();
    if (plot.asking || stamp === plot.stamp) return;
    plot.asking = true;
    const query = [...Object.entries(this.#query), ...names.map((name) => ["pv", name])];
    const answer = await ask("curves", query).catch(() => null);
    const ys = answer?.curves[plot.pv] ?? [];
    const xs = answer?.curves[plot.against] ?? ys.map((_, at) => at);
    plot.chart.show({ xs: xs.slice(0, ys.length), ys: ys.slice(0, xs.length) });
    Object.assign(plot, { asking: false, stamp: answer && stamp });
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
      element.append(html("dl", {}, card.rows.map((row) => this.#row(row, card.type))));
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
      html("dt", {}, label && this.#cell(label)),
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
        html("div", {}, cells.map((each) => this.#cell(each))),
      );
    return html(
      "table",
      {},
      html("thead", {}, html("tr", {}, columns.map(head))),
      html("tbody", {}, rows.map((row) => html("tr", {}, row.map(cell)))),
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
    if (style === "trend") this.#trends.push({ pv, chart, past: [[], [], []] });
    else this.#plots.push({ pv, against, chart });
    return chart.element;
  }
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
