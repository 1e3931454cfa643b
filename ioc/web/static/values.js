// The elements that show PVs. Each has its severity in `data-severity`, from 0 to 3.

import { html, setText, symbol } from "./dom.js";

const INVALID = 3;
const IDLE = { UDF: "no value", DISABLE: "not measured" }; // invalid, but nothing is wrong
const SEVERITIES = ["", "MINOR", "MAJOR", "INVALID"];

/** The words that stand for an invalid value. */
export const absence = ([, , severity, status]) =>
  severity === INVALID ? IDLE[status] || "INVALID" : "";

/** A long quantity, such as a frequency in hertz, has its digits in threes. */
function quantity(text, unit) {
  const inThrees = (digits) => digits.replace(/\B(?=(\d{3})+$)/g, "\u202f");
  return (unit ? text.replace(/(?<=^-?)\d{6,}/, inThrees) : text).replace(/^-/, "−");
}

export class Values {
  #shown = [];

  constructor(pvs) {
    this.pvs = pvs;
  }

  text(pv) {
    const { key, about, form } = this.pvs[pv];
    const [number, unit] = [html("span"), html("small")];
    const attributes = { class: `value ${form}`, "data-pv": pv, "data-key": key };
    const element = html("span", attributes, number, unit);
    this.#add(pv, element, (reading) => {
      const [text, units, severity, status] = reading;
      const idle = severity === INVALID && IDLE[status];
      const alarm = severity ? `\n${SEVERITIES[severity]}, ${status}` : "";
      setText(number, absence(reading) || (form === "number" ? quantity(text, units) : text));
      setText(unit, symbol(units));
      element.classList.toggle("idle", Boolean(idle));
      element.classList.toggle("empty", !text && !severity);
      element.classList.toggle("locked", key === "state" && text === "Locked");
      element.title = `${pv}\n${about}${alarm}`;
    });
    return element;
  }

  bar(pv) {
    const fill = html("span");
    const element = html("span", { class: "bar" }, fill);
    this.#add(pv, element, ([text]) => (fill.style.width = `${Math.max(0, Number(text))}%`));
    return element;
  }

  update(values) {
    for (const each of this.#shown) {
      const reading = values[each.pv];
      if (each.last !== (each.last = reading.join("\n"))) {
        each.element.dataset.severity = reading[2];
        each.show(reading);
      }
    }
  }

  #add(pv, element, show) {
    this.#shown.push({ pv, element, show });
  }
}
