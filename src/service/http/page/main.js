// Asks for the status every second, and hands it to each part of the page.

import { drawChart } from "./chart.js";
import { byId, element, fill, span } from "./dom.js";
import { showClickRates } from "./experiments.js";
import { duration, moment, number } from "./format.js";
import { showHealth, showSilence } from "./health.js";
import { followService } from "./preview.js";
import { ask } from "./service.js";

const REFRESH_MS = 1000;
// A frozen service takes a request and never fails it, so the page does not wait for a failure.
const SILENCE_MS = 2500;

let lastAnswer = null;
let lastFailure;

function showTotals(status) {
  const totals = ["events", "users", "items", "rejected", "model"].map((name) => [name, status[name]]);
  const total = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, number(value)));
  fill("totals", totals, () => totals.map(total));
}

function showRejects(rejects) {
  const reject = ({ time, origin, reason }) =>
    element("li", {}, span("name", reason), span("aside", `${origin}, ${moment(time)}`));
  fill("rejects", rejects, () => rejects.map(reject));
}

function showCharts(samples, status) {
  const rate = (sample, at) =>
    at === 0 ? null : (1000 * (sample.events - samples[at - 1].events)) / (sample.time - samples[at - 1].time);
  const each = (name) => samples.map((sample) => sample[name]);
  const hits = (list) => samples.map((sample) => sample.hit_rate?.[list] ?? null);
  const draw = (id, ...rest) => drawChart(byId(id), samples, ...rest);
  const oldest = status.oldest_pending_seconds >= 1 ? `oldest ${duration(status.oldest_pending_seconds)}` : "";
  draw("throughput", [samples.map(rate)], number);
  draw("lag", [each("lag")], number, { leastTop: 100 });
  draw("backlog", [each("lists_owed")], number, { leastTop: 100, remark: oldest });
  draw("freshness", [each("freshness_ms")], (value) => `${number(value, 1)} ms`);
  draw("hits", [hits("published"), hits("trending")], (value) => `${number(100 * value)}%`);
}

async function refresh() {
  const start = performance.now();
  const watch = setInterval(() => {
    if (performance.now() - start >= SILENCE_MS) showSilence(lastAnswer, lastFailure);
  }, 250);
  try {
    const [status, { samples }] = await Promise.all([ask("status"), ask("timeline")]);
    lastAnswer = Date.now();
    lastFailure = undefined;
    showHealth(status);
    showTotals(status);
    byId("flow").hidden = status.role === "serve";
    if (samples.length) showCharts(samples, status);
    showClickRates(status.click_rates);
    showRejects(status.recent_rejects);
    // Not awaited, so that a slow list never holds the status up.
    followService(status);
  } catch (error) {
    lastFailure = error.message;
    showSilence(lastAnswer, lastFailure);
  }
  clearInterval(watch);
  setTimeout(refresh, REFRESH_MS);
}

refresh();
