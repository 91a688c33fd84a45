// The previewed user's latest items, with what they did and when.

import { byId, captioned, element, fill, setText } from "./dom.js";
import { counted, moment, number } from "./format.js";
import { titleOf } from "./service.js";

// The service gives no more at once.
export const LONGEST_HISTORY = 1000;

function caption({ events, rating, time }) {
  const done = Object.entries(events).map(([type, count]) => `${type || "event"}${count > 1 ? ` ×${count}` : ""}`);
  if (rating !== null) done.push(`rated ${rating}`);
  return [done.join(", "), time && moment(time)].filter(Boolean).join(" · ");
}

// `history` is null for a user who is not known.
export function showHistory(user, history, items) {
  const rows = (history?.items ?? []).map((pair) => [titleOf(items, pair.item), caption(pair)]);
  fill("history", rows, () => rows.map((texts) => element("li", {}, captioned(...texts))));
  const hasMore = rows.length < history?.pairs;
  const share = hasMore ? `${number(rows.length)} of ` : "";
  const about = history ? `${share}${counted(history.pairs, "item")}, latest first` : "an unknown user";
  const account = history && history.user !== user ? `merged into ${history.user}: ` : "";
  setText("history-about", user ? account + about : "");

  const more = byId("more");
  const isEnd = !hasMore || rows.length >= LONGEST_HISTORY;
  if (isEnd && document.activeElement === more) byId("history").focus({ preventScroll: true });
  more.hidden = isEnd;
}
