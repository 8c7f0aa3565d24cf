// This file formats numbers. Probabilities follow results/formats.py, and a test holds them to it.

const SMALL = 0.000995;
const STEPS = 10000;

const isSmall = (value) => value > 0 && value < SMALL;
const perCent = (value) => `${(100 * value).toFixed(2).replace(/^-(0\.00)$/, "$1")}%`;
const fraction = (value) => value.toExponential(1).replace(/e-(\d)$/, "e-0$1");

function upperBound(value) {
  if (!isSmall(value)) return perCent(Math.ceil(Number((value * STEPS).toFixed(9))) / STEPS);
  const [digits, power] = value.toExponential(11).split("e");
  const tenths = Math.ceil(Number(`${digits}e1`));
  return fraction(Number(`${tenths}e${Number(power) - 1}`));
}

function probability(value, error, upper) {
  const margin = error > 0 ? 2 * error : 0;
  if (value === 0) {
    const bound = upper > 0 ? upper : margin;
    return bound ? `<${upperBound(bound)}` : "0";
  }
  if (isSmall(value)) return fraction(value);
  if (value > 0.5 && (Math.round(value * STEPS) === STEPS || (value <= 1 && value + margin > 1))) {
    const least = Math.min(Math.floor((value - margin) * STEPS), STEPS - 1);
    return `>${perCent(Math.max(least, 0) / STEPS)}`;
  }
  return perCent(value);
}

function number(value, digits = 5) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  return Math.abs(value) >= 1e5 ? value.toFixed(4).replace(/\.0+$/, "") : String(Number(value.toPrecision(digits)));
}

// Format a value of a panel, with its units and what is known of its accuracy.
function reading(panel, { value, error, upper }) {
  if (Number.isNaN(value)) return "no value";
  if (value === Infinity && !(error > 0)) return panel.infinity;
  const doubts = [];
  let text;
  if (panel.scale === "number") {
    const nearlyOne = !panel.units && value >= 0.999995 && value < 1; // It may be a probability.
    text = nearlyOne ? ">0.99999" : number(value);
    if (panel.units && Number.isFinite(value)) text += ` ${panel.units}`;
    if (error === Infinity) doubts.push("not settled");
    else if (error > 0) doubts.push(`s.e. ${number(error, 2)}`);
  } else {
    text = probability(value, error, upper);
    if (error > 0 && value > 0) doubts.push(`s.e. ${upperBound(error)}`);
    if (upper > 0 && value > 0) doubts.push(`at most ${upperBound(upper)}`);
  }
  return doubts.length ? `${text} (${doubts.join(", ")})` : text;
}

// Plotly reads tags and TeX in any text that it is given.
const literal = (text) => text.replace(/[&<>$]/g, (character) => `&#${character.charCodeAt(0)};`);
