// Building blocks. Text enters the document only as text nodes and attributes, never as markup.

const PATIENCE_MS = 10000;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style")
      Object.entries(value).forEach((each) => element.style.setProperty(...each));
    else if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const href = (...parts) => "#/" + parts.filter(Boolean).map(encodeURIComponent).join("/");

export function heading(title, subtitle, jumps) {
  return html(
    "div",
    { class: "heading" },
    html("h1", {}, title),
    html("p", {}, subtitle),
    html("div", { class: "jumps" }, jumps),
  );
}

/** Leaves equal text alone, so that a selection in it survives. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Calls back now and then with the element's size, until `signal` ends the page. */
export function onResize(element, signal, callback) {
  const observer = new ResizeObserver(() => requestAnimationFrame(callback));
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
}

const two = (number) => String(number).padStart(2, "0");

export function clock(seconds) {
  const at = new Date(seconds * 1000);
  return [at.getHours(), at.getMinutes(), at.getSeconds()].map(two).join(":");
}

export function day(seconds) {
  const at = new Date(seconds * 1000);
  return [at.getFullYear(), at.getMonth() + 1, at.getDate()].map(two).join("-");
}

const SYMBOLS = { degC: "°C", us: "µs" };
export const symbol = (unit) => (Object.hasOwn(SYMBOLS, unit) ? SYMBOLS[unit] : unit);

export async function ask(path, query) {
  const url = `api/${path}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
