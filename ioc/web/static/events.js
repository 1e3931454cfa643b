// The events, as a page or as a card of the latest few.

import { ask, clock, day, heading, href, html } from "./dom.js";

const RENEW_MS = 2500;
const LATEST = 6;
const SHOWN = {
  "": "All",
  trips: "Trips",
  calibrations: "Calibrations",
  puts: "Puts",
  instruments: "Instruments",
};
export const SEVERITIES = { Connecting: 1, Acquiring: 1, Holding: 2, Fault: 2, Outage: 2 };
const WORDS = {
  trip: "Trip",
  freeze: "Freeze",
  calibration: "Calibration",
  put: "Put",
  refusal: "Refused",
  start: "Start",
  stop: "Stop",
};

export function eventsHref(filter) {
  const given = Object.entries(filter).filter(([, value]) => value);
  return href("events", new URLSearchParams(given).toString());
}

export function badge(text, severity = SEVERITIES[text]) {
  const classes = `badge ${text === "Locked" ? "locked" : ""}`;
  return html("span", { class: classes, "data-severity": severity }, text);
}

function resultList(results) {
  const item = ([name, value]) =>
    html("span", {}, html("span", { class: "muted" }, name), " ", value.replace(/^-/, "−"));
  const items = Object.entries(results).map(item);
  return (
    items.length > 0 && html("details", {}, html("summary", {}, "Results"), html("div", {}, items))
  );
}

function row(event) {
  const { time, kind, link, source, state, reason, detail, post_mortem: file, merged } = event;
  const text =
    kind === "calibration" ? [reason, detail].filter(Boolean).join(": ") : detail || reason;
  const severity = { trip: 2, refusal: 1 }[kind] ?? (reason === "Failed" ? 1 : undefined);
  return html(
    "li",
    { "data-kind": kind, "data-time": time },
    html("time", {}, html("span", { class: "muted" }, day(time)), " ", clock(time)),
    html("b", {}, [link, source].filter(Boolean).join(" ") || "IOC"),
    html("span", {}, WORDS[kind] ? badge(WORDS[kind], severity) : badge(state)),
    html(
      "div",
      {},
      kind === "trip" && `${state}: `,
      text,
      merged > 0 && html("span", { class: "muted" }, ` (and ${merged} like it before)`),
      " ",
      file && html("a", { href: href("trip", file) }, "Post-mortem ›"),
      resultList(event.results),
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
    const answer = await ask("history/events", this.#query).catch((error) => ({
      failure: error.message,
    }));
    this.#askedMs = Date.now();
    if (this.#shown === (this.#shown = JSON.stringify(answer))) return;
    const { events = [], more, failure, trouble } = answer;
    const note = failure ? `No events can be shown. ${failure}` : "No events.";
    const last = more ? this.#older(events.at(-1).time) : !events.length && note;
    const opened = [...this.element.querySelectorAll("li:has([open])")];
    this.element.replaceChildren(...events.map(row));
    for (const { dataset } of opened)
      this.element.querySelector(`[data-time="${dataset.time}"] details`)?.toggleAttribute("open");
    if (trouble) {
      const warning = `Events may be missing. History: ${trouble}`;
      this.element.prepend(html("li", { class: "trouble", "data-severity": 1 }, warning));
    }
    if (last) this.element.append(html("li", { class: "note" }, last));
  }
}

export function latestEvents(link, show) {
  const events = new Events({ link, show, most: LATEST });
  const jumps = [
    html("a", { href: eventsHref({ link, show: "trips" }) }, "All trips"),
    html("a", { href: eventsHref({ link }) }, "All events"),
  ];
  const head = html(
    "div",
    { class: "head" },
    html("h2", {}, `Latest ${show || "events"}`),
    html("div", { class: "more" }, jumps),
  );
  return {
    element: html("section", { class: "card" }, head, events.element),
    update: () => events.update(),
  };
}

export function eventsPage({ links }, detail) {
  const filter = {
    link: "",
    show: "",
    until: "",
    ...Object.fromEntries(new URLSearchParams(detail)),
  };
  const go = (change) => (location.hash = eventsHref({ ...filter, ...change }));
  const older = (until) => html("a", { href: eventsHref({ ...filter, until }) }, "Older events");
  const events = new Events(filter, older);
  const option = ({ text }) =>
    html("option", { value: text, selected: text === filter.link }, text);
  const choice = ([show, text]) =>
    html(
      "a",
      { href: eventsHref({ ...filter, show }), "aria-current": show === filter.show && "true" },
      text,
    );
  const until = html("input", {
    type: "datetime-local",
    step: 1,
    value: filter.until && `${day(filter.until)}T${clock(filter.until)}`,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    go({ until: until.value && new Date(until.value) / 1000 + 0.999 });
  };
  const filters = html(
    "div",
    { class: "filters" },
    html("div", { class: "choices" }, Object.entries(SHOWN).map(choice)),
    html(
      "select",
      { "aria-label": "Link", onchange: (event) => go({ link: event.target.value }) },
      html("option", { value: "" }, "Every link"),
      links.map(option),
    ),
    html("form", { onsubmit }, html("label", {}, "Up to ", until), html("button", {}, "Go")),
    filter.until && html("a", { href: eventsHref({ ...filter, until: "" }) }, "Back to now"),
  );
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return {
    title: "Events",
    element: html(
      "div",
      { class: "page" },
      heading("Events", `newest first, in the time zone ${zone}`),
      filters,
      html("section", { class: "card" }, events.element),
    ),
    update: () => events.update(),
  };
}
