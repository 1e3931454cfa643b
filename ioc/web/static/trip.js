// A post-mortem: its changes of state, and its traces over the states that they passed through.

import { Chart } from "./chart.js";
import { ask, clock, day, heading, href, html, onResize, symbol } from "./dom.js";
import { badge, eventsHref, SEVERITIES } from "./events.js";

const ZOOMS_S = { Whole: Infinity, "±10 s": 10, "±2 s": 2 };

export function tripPage({ links }, name, signal) {
  const element = html("div", { class: "page" }, heading("Post-mortem", "Reading…"));
  ask("history/trip", { name }).then(
    (trip) => {
      element.replaceChildren(...tripCards(trip, name, links, signal));
      scrollToTrip(element.querySelector(".changes"), trip.changes, signal);
    },
    (error) => element.replaceChildren(heading("No post-mortem", error.message)),
  );
  return { title: "Post-mortem", element, update() {} };
}

/** The list may be longer than its card, and the trip is near its end. */
function scrollToTrip(list, changes, signal) {
  const row = list.children[changes.findIndex(({ at }) => at >= 0)];
  if (row) onResize(list, signal, () => (list.scrollTop = row.offsetTop - list.clientHeight / 2));
}

function tripCards({ link, time, cause, changes, times, traces, download }, name, links, signal) {
  const shades = changes.map(({ at, state }, index) => ({
    from: at,
    to: changes[index + 1]?.at ?? Infinity,
    severity: SEVERITIES[state] ?? (state === "Locked" ? null : 0),
  }));
  const charts = traces.map(
    ({ unit }) =>
      new Chart(
        { style: "line", unit: symbol(unit), axis: "Time from the trip (s)", digits: 8 },
        signal,
      ),
  );
  const zoom = (reach, chosen) => {
    const first = times.findIndex((at) => at >= -reach);
    const part = (column) => column.slice(first, times.findLastIndex((at) => at <= reach) + 1);
    const xs = part(times);
    traces.forEach(({ ys, lows, highs }, at) =>
      charts[at].show({ xs, ys: part(ys), lows: part(lows), highs: part(highs), shades }),
    );
    buttons.forEach((button, at) => button.toggleAttribute("aria-current", at === chosen));
  };
  const buttons = Object.entries(ZOOMS_S).map(([text, reach], at) =>
    html("button", { onclick: () => zoom(reach, at) }, text),
  );
  zoom(Infinity, 0);
  const jumps = [
    html("div", { class: "choices" }, buttons),
    html("a", { href: href(links.find((each) => each.text === link).page) }, link),
    html("a", { href: eventsHref({ link, until: time + 60 }) }, "Events around it"),
    download &&
      html(
        "a",
        { href: `api/history/trip.csv?${new URLSearchParams({ name })}`, download: name },
        "CSV",
      ),
  ];
  const change = ({ at, state, reason }) =>
    html(
      "li",
      {},
      html("time", {}, `${at > 0 ? "+" : ""}${at.toFixed(2).replace("-", "−")} s`),
      html("span", {}, badge(state)),
      html("p", {}, reason),
    );
  const card = ({ key, about }, at) =>
    html(
      "section",
      { class: "card chart", "data-key": key },
      html("div", { class: "head" }, html("h2", {}, about), html("span", { class: "muted" }, key)),
      charts[at].element,
    );
  return [
    heading(`${link} post-mortem`, `${day(time)} ${clock(time)}`, jumps),
    html(
      "section",
      { class: "card" },
      html("div", { class: "head" }, html("h2", {}, cause)),
      html("ol", { class: "events changes" }, changes.map(change)),
    ),
    html("div", { class: "pairs" }, traces.map(card)),
  ];
}
