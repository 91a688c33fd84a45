// A small line chart over time, with a mark wherever the model changed.

import { duration } from "./format.js";

const WIDTH = 300;
const HEIGHT = 90;
// A value that is older than this is no reading of the present, and a line does not cross such a gap.
const GAP_MS = 5000;

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// The least of 1, 2, 5, 10, 20… that is not below the value.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value);
}

// Each of `lines` has a value, or null, for each sample. `remark` goes beside the reading. The scale reaches at least
// `leastTop`, so that a trifle does not look like a spike.
export function drawChart(figure, samples, lines, format, { remark = "", leastTop = 0 } = {}) {
  const top = roundUp(Math.max(...lines.flat(), leastTop) || 1);
  const end = samples.at(-1).time;
  const span = Math.max(end - samples[0].time, 10000);
  const x = (at) => (WIDTH * (1 - (end - samples[at].time) / span)).toFixed(1);
  const y = (value) => (HEIGHT - 1 - (value / top) * (HEIGHT - 2)).toFixed(1);
  const now = lines.map((values) => values.findLast((value, at) => value !== null && end - samples[at].time < GAP_MS));
  const reading = now.includes(undefined) ? "–" : now.map((value) => format(value)).join(" vs ");

  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true });
  samples.forEach((sample, at) => {
    if (at > 0 && sample.model !== samples[at - 1].model) {
      svg.append(shape("path", { class: "retrain", d: `M${x(at)} 0V${HEIGHT}` }));
    }
  });
  lines.forEach((values, line) => {
    const known = values.flatMap((value, at) => (value === null ? [] : [at]));
    const steps = known.map((at, place) => {
      const point = `${x(at)} ${y(values[at])}`;
      const isJoined = place > 0 && samples[at].time - samples[known[place - 1]].time < GAP_MS;
      return isJoined ? `L${point}` : `M${point}h0`;
    });
    svg.append(shape("path", { class: line ? "second" : "first", d: steps.join("") }));
  });

  const caption = figure.querySelector("figcaption");
  caption.querySelector("b").textContent = reading;
  caption.querySelector("b").dataset.remark = remark;
  figure.dataset.scale = `0 to ${format(top)}, last ${duration(span / 1000)}`;
  figure.replaceChildren(caption, svg);
}
