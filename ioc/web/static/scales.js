// An axis: where a number lies along it, from 0 to 1, and its ticks with their labels.

import { clock } from "./dom.js";

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600];
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

const minus = (text) => text.replaceAll("-", "−");

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, at) => (first + at) * step || 0);
}

export function extent(numbers) {
  return numbers.reduce(
    ([low, high], each) => [Math.min(low, each), Math.max(high, each)],
    [Infinity, -Infinity],
  );
}

export function linear([low, high], most, margin = 0) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const room = high - low > size * 1e-12 ? (high - low) * margin : size * 0.01 || 1;
  [low, high] = [low - room, high + room];
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const steps = [10, 5, 2, 1, 0.5, 0.2].map((factor) => factor * power);
  const roomy = steps.findLast((each) => each >= least) ?? steps[0];
  const step = steps.find((each) => each <= roomy && multiples(each, low, high).length > 1);
  const exponent = Math.floor(Math.log10(step) + 1e-9);
  const digits = Math.max(0, Math.floor(Math.log10(size || 1)) - exponent);
  const label = (tick) =>
    exponent < -5 || size >= 1e7
      ? tick.toExponential(tick ? Math.min(digits, 15) : 0)
      : tick.toFixed(Math.max(0, -exponent));
  return {
    at: (number) => (number - low) / (high - low),
    ticks: multiples(step, low, high).map((tick) => [tick, minus(label(tick))]),
  };
}

export function logarithmic(range, most) {
  const low = Math.floor(Math.log10(range[0]));
  const high = Math.max(Math.ceil(Math.log10(range[1])), low + 1);
  const raised = (power) => `${power}`.replace("-", "⁻").replace(/\d/g, (n) => SUPERSCRIPTS[n]);
  const label = (power) => (0 <= power && power < 4 ? `${10 ** power}` : `10${raised(power)}`);
  const powers = multiples(Math.ceil((high - low) / most), low, high);
  return {
    at: (number) => (Math.log10(number) - low) / (high - low),
    ticks: powers.map((power) => [10 ** power, label(power)]),
  };
}

export function temporal([low, high], most) {
  const step = TIME_STEPS_S.find((each) => each * most >= high - low) ?? 3600;
  return {
    at: (time) => (time - low) / (high - low),
    ticks: multiples(step, low, high).map((at) => [at, clock(at).slice(0, step < 60 ? 8 : 5)]),
  };
}

export const figure = (number) => minus(String(Number(number.toPrecision(5))).replace("e+", "e"));
