// Whether the page can be believed: the label at its top, the warnings, and what kind of process this is.

import { byId, element, fill, setText } from "./dom.js";
import { counted, duration, moment } from "./format.js";

// A healthy service does not come near these.
const LATE_SECONDS = 5;
const MANY_RECORDS = 1000;

// Each has a label and a sentence. The gravest is first.
function warningsOf(status) {
  const warnings = [];
  const warn = (label, sentence) => warnings.push({ label, sentence });
  if (status.waiting_for) warn("Waiting", `Waiting for ${status.waiting_for}.`);
  if (status.stalled_seconds) {
    warn("Stalled", `The service answers, but its loop has not moved for ${duration(status.stalled_seconds)}.`);
  }
  if (status.catching_up && !status.waiting_for) {
    warn("Catching up", `Not ready until it has caught up. It has ${counted(status.lag, "record")} left to read.`);
  } else if (status.lag >= MANY_RECORDS) {
    warn("Behind", `It has ${counted(status.lag, "record")} left to read.`);
  }
  if (status.oldest_pending_seconds >= LATE_SECONDS) {
    const age = duration(status.oldest_pending_seconds);
    warn("Behind", `The broker has yet to take ${counted(status.lists_owed, "list")}. The oldest has waited ${age}.`);
  }
  if (status.last_retrain?.problem) warn("Retrain failed", `The last retrain failed: ${status.last_retrain.problem}`);
  return warnings;
}

function roleOf(status) {
  const partitions = [...new Set(status.partitions.map(({ partition }) => partition))];
  switch (status.role) {
    case "serve":
      return (
        `This is the state as it was at ${moment(status.started)}, when foldin serve started. Nothing later shows here, ` +
        "so an item that has since been hidden is still listed, and a user who has since been forgotten is still known. " +
        "To stay current, use foldin run, with --replica for several copies."
      );
    case "replica":
      return status.publishing
        ? "This replica is the one that publishes."
        : "This replica stands by. It answers requests, and another publishes the lists.";
    case "users":
      return partitions.length
        ? `This member of a fleet has the users of ${partitions.length > 1 ? "partitions" : "partition"} ${partitions.join(", ")}. ` +
            "The totals and the charts are its own, and the click rates are the whole fleet's."
        : "This member of a fleet has no partition at present.";
    case "items":
      return "This is a fleet's item instance. It knows every user, but the user instances publish their lists.";
    default:
      return "";
  }
}

function show(label, tone, sentences) {
  setText("health", label);
  byId("health").className = tone;
  fill("warnings", sentences, () => sentences.map((sentence) => element("li", {}, sentence)));
}

export function showHealth(status) {
  const warnings = warningsOf(status);
  const doing = status.retraining ? ", retraining" : status.republishing ? ", republishing" : "";
  if (warnings.length) show(warnings[0].label, "bad", warnings.map(({ sentence }) => sentence));
  else if (status.role === "serve") show("A fixed moment", "fixed", []);
  else show(`${status.role === "demo" ? "Live demo" : "Live"}${doing}`, "good", []);
  setText("role", roleOf(status));
  document.body.classList.toggle("stale", Boolean(status.stalled_seconds));
}

// `lastAnswer` is a time, or null if there has been none. `reason` is known once a request has failed.
export function showSilence(lastAnswer, reason = "The service does not answer.") {
  const age = duration((Date.now() - lastAnswer) / 1000);
  show("No answer", "bad", [lastAnswer ? `${reason} What is shown is ${age} old.` : reason]);
  document.body.classList.add("stale");
}
