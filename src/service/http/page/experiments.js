// Each arm's and each list's click rate, with its interval.

import { captioned, element, fill, span } from "./dom.js";
import { counted } from "./format.js";

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const points = (share) => `${share < 0 ? "−" : "+"}${Math.abs(100 * share).toFixed(1)}`;

// A bar over the interval, with a mark at the estimate, on a track from 0 to `top`.
function intervalBar(rate, top) {
  const track = span("interval");
  for (const name of ["low", "value", "high"]) track.style.setProperty(`--${name}`, `${(100 * rate[name]) / top}%`);
  return track;
}

function verdict({ difference }, isBaseline) {
  if (!difference) return span("verdict", captioned(isBaseline ? "The baseline" : "Nothing to compare yet", ""));
  const { value, low, high, noise } = difference;
  const [tone, words] = noise ? ["noise", "Still noise"] : value > 0 ? ["better", "Better"] : ["worse", "Worse"];
  return span(`verdict ${tone}`, captioned(words, `${points(value)} points (${points(low)} to ${points(high)})`));
}

function row(name, { users, impressions, rate }, top, last) {
  return element(
    "li",
    {},
    captioned(name, `${counted(users, "user")}, ${counted(impressions, "impression")}`),
    span("rate", rate ? captioned(percent(rate.value), `${percent(rate.low)} to ${percent(rate.high)}`) : "–"),
    rate ? intervalBar(rate, top) : span(""),
    last,
  );
}

const table = (className, heading, rows) =>
  element("section", { className }, element("h3", {}, ...heading), element("ul", { className: "rates" }, ...rows));

function draw({ experiments, lists }) {
  const all = [...lists, ...experiments.flatMap(({ arms }) => arms)];
  const top = Math.min(1.1 * Math.max(...all.map(({ rate }) => rate?.high ?? 0), 0.001), 1);
  const armRow = (arm, at) => row(arm.list ? `${arm.arm}: ${arm.list}` : arm.arm, arm, top, verdict(arm, at === 0));
  const tables = experiments.map(({ experiment, arms }) =>
    table("experiment", [experiment, element("small", {}, "an experiment, by arm and list")], arms.map(armRow)),
  );
  if (lists.length) {
    const heading = ["Each list", element("small", {}, "shown to different people, so not a fair comparison")];
    tables.push(table("lists", heading, lists.map((list) => row(list.list, list, top, ""))));
  }
  return tables;
}

export const showClickRates = (rates) => fill("experiments", rates, draw);
