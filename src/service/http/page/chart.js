// A small line chart over time, with a mark wherever the model changed.

const WIDTH = 300;
const HEIGHT = 90;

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

// Each of `lines` has a value, or null, for each sample.
export function drawChart(figure, samples, lines, format) {
  const top = roundUp(Math.max(...lines.flat(), 0) || 1);
  const end = samples.at(-1).time;
  const span = Math.max(end - samples[0].time, 10000);
  const x = (at) => (WIDTH * (1 - (end - samples[at].time) / span)).toFixed(1);
  const y = (value) => (HEIGHT - 1 - (value / top) * (HEIGHT - 2)).toFixed(1);
  const now = lines.map((values) => values.findLast((value) => value !== null));
  const reading = now.map((value) => (value === undefined ? "–" : format(value))).join(" vs ");

  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true });
  samples.forEach((sample, at) => {
    if (at > 0 && sample.model !== samples[at - 1].model) {
      svg.append(shape("path", { class: "retrain", d: `M${x(at)} 0V${HEIGHT}` }));
    }
  });
  lines.forEach((values, line) => {
    const points = values.flatMap((value, at) => (value === null ? [] : [`${x(at)},${y(value)}`]));
    svg.append(shape("polyline", { class: line ? "second" : "first", points: points.join(" ") }));
  });

  const caption = figure.querySelector("figcaption");
  caption.querySelector("b").textContent = reading;
  figure.dataset.scale = `0 to ${format(top)}, over the last ${Math.round(span / 1000)} s`;
  figure.replaceChildren(caption, svg);
}
