// The totals, the charts and the rejects, refreshed every second.

import { drawChart } from "./chart.js";
import { ask, byId, element, number, span } from "./dom.js";
import { refreshUser } from "./user.js";

function showHealth(text, isGood) {
  const health = byId("health");
  if (health.textContent !== text) health.textContent = text;
  health.className = isGood ? "good" : "bad";
}

function showStatus(status) {
  const refusal = status.last_retrain?.problem;
  const doing = { serve: "Reading a saved state", demo: "Live demo" }[status.role] ?? "Live";
  if (status.waiting_for) showHealth(`Waiting for ${status.waiting_for}`, false);
  else if (refusal) showHealth(`The last retrain failed: ${refusal}`, false);
  else showHealth(status.retraining ? `${doing}, retraining` : doing, true);

  const total = (name) => element("div", {}, element("dt", {}, name), element("dd", {}, number(status[name])));
  byId("totals").replaceChildren(...["events", "users", "items", "rejected", "model"].map(total));

  const reject = ({ time, origin, reason }) =>
    element("li", {}, span("name", reason), span("aside", `${origin}, ${new Date(time).toLocaleTimeString()}`));
  // Left alone while nothing changes, so that a reason can be selected and copied.
  const rejects = byId("rejects");
  const shown = JSON.stringify(status.recent_rejects);
  if (rejects.dataset.shown !== shown) rejects.replaceChildren(...status.recent_rejects.map(reject));
  rejects.dataset.shown = shown;
}

function showCharts(samples) {
  const rate = (sample, at) =>
    at === 0 ? null : (1000 * (sample.events - samples[at - 1].events)) / (sample.time - samples[at - 1].time);
  const hits = (list) => samples.map((sample) => sample.hit_rate?.[list] ?? null);
  const draw = (id, lines, format) => drawChart(byId(id), samples, lines, format);
  draw("throughput", [samples.map(rate)], number);
  draw("lag", [samples.map((sample) => sample.lag)], number);
  draw("freshness", [samples.map((sample) => sample.freshness_ms)], (value) => `${number(value, 1)} ms`);
  draw("hits", [hits("published"), hits("trending")], (value) => `${number(100 * value)}%`);
}

async function refresh() {
  try {
    const [status, { samples }] = await Promise.all([ask("status"), ask("timeline")]);
    showStatus(status);
    if (samples.length) showCharts(samples);
    await refreshUser(status.role === "demo");
  } catch (error) {
    showHealth(`No answer: ${error.message}`, false);
  }
  setTimeout(refresh, 1000);
}

refresh();
