// Shows the page that the address names, keeps it live, and says so when it cannot.

import { ask, clock, day, href, html, setText } from "./dom.js";
import { eventsPage, latestEvents } from "./events.js";
import { Panel } from "./panel.js";
import { tripPage } from "./trip.js";

const PERIOD_MS = 500;
const LOST_MS = 3000; // without an answer, as from an IOC that hangs
const MOST_TABS = 8;

const [main, nav, pulse, lost, alarm] = ["main", "nav", "#pulse", "#lost", "#alarm"].map((each) =>
  document.querySelector(each),
);
let visit = new AbortController();
let heard = { ms: Date.now(), time: null };
let title = "phaseref";

function route() {
  try {
    const [page, detail = ""] = location.hash.slice(2).split("/").map(decodeURIComponent);
    return { page: page || "overview", detail };
  } catch {
    return { page: "?", detail: "" };
  }
}

const isOf = (link, page) => page.replace(/^[^-]*/, "operator") === link.page;

function showNavigation({ links }, here) {
  const tab = ({ text, page }, isHere = page === here.page) =>
    html("a", { href: href(page), "aria-current": isHere && "page" }, text);
  const owns = (link) => isOf(link, here.page);
  const menu = html(
    "select",
    { "aria-label": "Link", onchange: () => (location.hash = href(menu.value)) },
    html("option", { value: "overview" }, `${links.length} links`),
    links.map((link) => html("option", { value: link.page, selected: owns(link) }, link.text)),
  );
  nav.replaceChildren(
    tab({ text: "Overview", page: "overview" }),
    ...(links.length > MOST_TABS ? [menu] : links.map((link) => tab(link, owns(link)))),
    tab({ text: "Events", page: "events" }, ["events", "trip"].includes(here.page)),
    tab({ text: "IOC", page: "ioc" }),
  );
}

function showConnection(isLost) {
  document.body.classList.toggle("lost", isLost);
  lost.hidden = !isLost;
  document.title = (isLost ? "NO CONNECTION · " : "") + title;
  if (isLost) {
    const since = heard.time ? ` since ${day(heard.time)} ${clock(heard.time)}` : "";
    setText(lost, `No connection to the IOC${since}. Nothing here is live. Trying again…`);
  }
  setText(pulse, isLost ? "Offline" : heard.time ? `Live ${clock(heard.time)}` : "Connecting");
}

function build(site, { page, branch }, signal) {
  if (page === "events") return eventsPage(site, branch);
  if (page === "trip") return tripPage(site, branch, signal);
  const link = /^(operator|trips)-/.test(page) && site.links.find((each) => isOf(each, page))?.text;
  const events =
    site.page && (link || page === "overview")
      ? latestEvents(link || "", page.startsWith("trips") ? "trips" : "")
      : null;
  return new Panel(site, signal, events);
}

/** Returns when the layout is out of date: the IOC has restarted, or its rules have changed. */
async function follow(here, signal) {
  const query = { page: here.page, branch: here.detail };
  const site = await ask("layout", query);
  const panel = build(site, query, signal);
  while (!signal.aborted) {
    const askedMs = Date.now();
    const live = await ask("live", { ...query, since: panel.since ?? "" });
    if (signal.aborted || live.edition !== site.edition) return;
    if (!panel.element.isConnected) {
      showNavigation(site, here);
      main.replaceChildren(panel.element);
      title = [panel.title, site.ioc].filter(Boolean).join(" · ");
    }
    panel.update(live);
    heard = { ms: askedMs, time: live.time };
    alarm.hidden = !live.alarm;
    alarm.dataset.severity = live.alarm;
    setText(alarm, live.alarm > 1 ? "Major alarm" : "Minor alarm");
    showConnection(Date.now() - askedMs > LOST_MS);
    await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
  }
}

async function open() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  try {
    await follow(route(), signal);
  } catch (error) {
    if (!signal.aborted) showConnection(true);
    console.warn(error);
    await new Promise((resolve) => setTimeout(resolve, 2 * PERIOD_MS));
  }
  if (!signal.aborted) open();
}

function watch() {
  if (!document.hidden && Date.now() - heard.ms > LOST_MS) showConnection(true);
}

function chooseTheme() {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  localStorage.theme = root.dataset.theme = next === system ? "" : next;
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  open();
});
document.addEventListener("visibilitychange", watch); // a tab that slept has old values
document.querySelector("#theme").addEventListener("click", chooseTheme);
setInterval(watch, PERIOD_MS);
open();
document.documentElement.dataset.theme = localStorage.theme || ""; // last: storage may be barred
