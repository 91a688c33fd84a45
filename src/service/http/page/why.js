// Why an item has its score.

import { byId, captioned, element, setText, span } from "./dom.js";
import { askAbout, describe, titleOf } from "./service.js";

const CONTRIBUTIONS = 3;
// A smaller share would be shown as 0.00.
const LEAST_SHARE = 0.005;

// What each of an explanation's groups of signals knows.
const GROUPS = new Map([
  ["factors", "Fits the user's taste"],
  ["transitions", "Taken soon after their last items"],
  ["neighbours", "Liked by people with their items"],
  ["trending", "Common in the latest events"],
  ["clock", "Its demand and age, and the visit"],
  ["habits", "As popular and new as their usual"],
  ["repeats", "Whether and when they had it"],
  ["text", "Its words are like their items'"],
  ["combined", "What the signals mean together"],
  ["ignored", "Shown to them, and passed over"],
  ["found_late", "Held below the items found first"],
]);

// Only the answer to the latest request is shown.
let turn = 0;

// Each entry is a label and a value.
function bars(entries) {
  const longest = Math.max(...entries.map(([, value]) => Math.abs(value)), 1e-9);
  return entries.map(([label, value]) => {
    const bar = span(value < 0 ? "meter against" : "meter");
    bar.style.setProperty("--share", Math.abs(value) / longest);
    return element("li", {}, label, bar, span("score", value.toFixed(2)));
  });
}

function show(about, text, signals = [], contributions = []) {
  setText("why-about", about);
  setText("why-text", text);
  byId("signals").replaceChildren(...bars(signals));
  byId("contributions").replaceChildren(...bars(contributions));
  byId("contributions-heading").hidden = !contributions.length;
}

// Shows a sentence in place of one item's reasons.
export function explainInWords(text) {
  turn++;
  show("", text);
}

export async function explain(user, { item, title }) {
  const mine = ++turn;
  try {
    const why = await askAbout(user, "explanation", { item, n: CONTRIBUTIONS });
    const items = await describe(why?.contributions.map((part) => part.item) ?? []);
    if (mine !== turn) return;
    if (!why) return show("", "The user or the item is no longer known.");
    const groups = Object.entries(why.groups).filter(([, share]) => Math.abs(share) >= LEAST_SHARE);
    groups.sort((a, b) => b[1] - a[1]);
    show(
      title ?? item,
      `With no basket or rules, these now add up to ${why.score.toFixed(2)}.`,
      groups.map(([name, share]) => [captioned(name.replaceAll("_", " "), GROUPS.get(name) ?? ""), share]),
      why.contributions.map((part) => [span("name", titleOf(items, part.item)), part.contribution]),
    );
  } catch (error) {
    if (mine === turn) show(title ?? item, error.message);
  }
}
