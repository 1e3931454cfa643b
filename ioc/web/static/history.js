// The events, as a page or as a card of the latest few, and a trip's post-mortem.

import { Chart } from "./chart.js";
import { ask, clock, day, heading, href, html, symbol } from "./dom.js";

const RENEW_MS = 2500;
const LATEST = 6;
const SHOWN = { "": "All", trips: "Trips", calibrations: "Calibrations", puts: "Puts", instruments: "Instruments" };
const ZOOMS_S = { Whole: Infinity, "±10 s": 10, "±2 s": 2 };
const SEVERITIES = { Connecting: 1, Acquiring: 1, Holding: 2, Fault: 2, Outage: 2 };
const WORDS = { trip: "Trip", freeze: "Freeze", calibration: "Calibration", put: "Put", refusal: "Refused", start: "Start", stop: "Stop" };

export function eventsHref(filter) {
  const given = Object.entries(filter).filter(([, value]) => value);
  return href("events", new URLSearchParams(given).toString());
}

function badge(text, severity = SEVERITIES[text]) {
  const classes = `badge ${text === "Locked" ? "locked" : ""}`;
  return html("span", { class: classes, "data-severity": severity }, text);
}

function row(event) {
  const { time, kind, link, source, state, reason, detail, post_mortem: file, merged } = event;
  const text = kind === "calibration" ? [reason, detail].filter(Boolean).join(": ") : detail || reason;
  const severity = { trip: 2, refusal: 1 }[kind] ?? (reason === "Failed" ? 1 : undefined);
  return html(
    "li",
    { "data-kind": kind },
    html("time", {}, html("span", { class: "muted" }, day(time)), " ", clock(time)),
    html("b", {}, [link, source].filter(Boolean).join(" ") || "IOC"),
    html("span", {}, WORDS[kind] ? badge(WORDS[kind], severity) : badge(state)),
    html(
      "p",
      {},
      kind === "trip" && `${state}: `,
      text,
      merged > 0 && html("span", { class: "muted" }, ` (and ${merged} like it before)`),
      " ",
      file && html("a", { href: href("trip", file) }, "Post-mortem ›"),
    ),
  );
}

/** A list that keeps itself up to date, for as long as `update` is called. */
class Events {
  element = html("ol", { class: "events" });
  #query;
  #older;
  #askedMs = 0;
  #shown;

  constructor(query, older = () => null) {
    [this.#query, this.#older] = [query, older];
  }

  async update() {
    if (Date.now() - this.#askedMs < RENEW_MS) return;
    this.#askedMs = Infinity;
    const answer = await ask("history/events", this.#query).catch((error) => ({ failure: error.message }));
    this.#askedMs = Date.now();
    if (this.#shown === (this.#shown = JSON.stringify(answer))) return;
    const { events = [], more, failure } = answer;
    const note = failure ? `No events can be shown. ${failure}` : "No events.";
    const last = more ? this.#older(events.at(-1).time) : !events.length && note;
    this.element.replaceChildren(...events.map(row));
    if (last) this.element.append(html("li", { class: "note" }, last));
  }
}

export function latestEvents(link) {
  const events = new Events({ link, most: LATEST });
  const jumps = [
    html("a", { href: eventsHref({ link, show: "trips" }) }, "Trips"),
    html("a", { href: eventsHref({ link }) }, "All events"),
  ];
  const head = html("div", { class: "head" }, html("h2", {}, "Latest events"), html("div", { class: "more" }, jumps));
  return { element: html("section", { class: "card" }, head, events.element), update: () => events.update() };
}

export function eventsPage({ links }, detail) {
  const filter = { link: "", show: "", until: "", ...Object.fromEntries(new URLSearchParams(detail)) };
  const go = (change) => (location.hash = eventsHref({ ...filter, ...change }));
  const older = (until) => html("a", { href: eventsHref({ ...filter, until }) }, "Older events");
  const events = new Events(filter, older);
  const option = ({ text }) => html("option", { value: text, selected: text === filter.link }, text);
  const choice = ([show, text]) =>
    html("a", { href: eventsHref({ ...filter, show }), "aria-current": show === filter.show && "true" }, text);
  const until = html("input", { type: "datetime-local", step: 1, value: filter.until && `${day(filter.until)}T${clock(filter.until)}` });
  const onsubmit = (event) => {
    event.preventDefault();
    go({ until: until.value && new Date(until.value) / 1000 + 0.999 });
  };
  const filters = html(
    "div",
    { class: "filters" },
    html("div", { class: "choices" }, Object.entries(SHOWN).map(choice)),
    html("select", { "aria-label": "Link", onchange: (event) => go({ link: event.target.value }) }, html("option", { value: "" }, "Every link"), links.map(option)),
    html("form", { onsubmit }, html("label", {}, "Up to ", until), html("button", {}, "Go")),
    filter.until && html("a", { href: eventsHref({ ...filter, until: "" }) }, "Back to now"),
  );
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return {
    title: "Events",
    element: html("div", { class: "page" }, heading("Events", `newest first, in the time zone ${zone}`), filters, html("section", { class: "card" }, events.element)),
    update: () => events.update(),
  };
}

export function tripPage({ links }, name, signal) {
  const element = html("div", { class: "page" }, heading("Post-mortem", "Reading…"));
  ask("history/trip", { name }).then(
    (trip) => element.replaceChildren(...tripCards(trip, name, links, signal)),
    (error) => element.replaceChildren(heading("No post-mortem", error.message)),
  );
  return { title: "Post-mortem", element, update() {} };
}

function tripCards({ link, time, cause, changes, times, traces, download }, name, links, signal) {
  const shades = changes.map(({ at, state }, index) => ({
    from: at,
    to: changes[index + 1]?.at ?? Infinity,
    severity: SEVERITIES[state] ?? (state === "Locked" ? null : 0),
  }));
  const charts = traces.map(({ unit }) => new Chart({ style: "line", unit: symbol(unit), axis: "Time from the trip (s)", digits: 8 }, signal));
  const zoom = (reach, chosen) => {
    const first = times.findIndex((at) => at >= -reach);
    const part = (column) => column.slice(first, times.findLastIndex((at) => at <= reach) + 1);
    const xs = part(times);
    traces.forEach(({ ys, lows, highs }, at) =>
      charts[at].show({ xs, ys: part(ys), lows: part(lows), highs: part(highs), range: [xs[0], xs.at(-1)], shades }),
    );
    buttons.forEach((button, at) => button.toggleAttribute("aria-current", at === chosen));
  };
  const buttons = Object.entries(ZOOMS_S).map(([text, reach], at) => html("button", { onclick: () => zoom(reach, at) }, text));
  zoom(Infinity, 0);
  const jumps = [
    html("div", { class: "choices" }, buttons),
    html("a", { href: href(links.find((each) => each.text === link).page) }, link),
    html("a", { href: eventsHref({ link, until: time + 60 }) }, "Events around it"),
    download && html("a", { href: `api/history/trip.csv?${new URLSearchParams({ name })}`, download: name }, "CSV"),
  ];
  const change = ({ at, state, reason }) =>
    html("li", {}, html("time", {}, `${at > 0 ? "+" : ""}${at.toFixed(2).replace("-", "−")} s`), html("span", {}, badge(state)), html("p", {}, reason));
  const card = ({ key, about }, at) =>
    html("section", { class: "card chart", "data-key": key }, html("div", { class: "head" }, html("h2", {}, about), html("span", { class: "muted" }, key)), charts[at].element);
  return [
    heading(`${link} post-mortem`, `${day(time)} ${clock(time)}`, jumps),
    html("section", { class: "card" }, html("div", { class: "head" }, html("h2", {}, cause)), html("ol", { class: "events changes" }, changes.map(change))),
    html("div", { class: "stack pairs" }, traces.map(card)),
  ];
}
