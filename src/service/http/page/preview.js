// Previews any list, for a user, an item or a basket, and keeps it up to date. In the demo, a row can send a real event.

import { byId, element, fill, reveal, setText } from "./dom.js";
import { moment, number } from "./format.js";
import { LONGEST_HISTORY, showHistory } from "./history.js";
import { hasFocus, isPointedAt, markExplained, showRows } from "./list.js";
import { given, isBeingFilledIn, queryInAddress, queryInForm, showChoices, showQuery } from "./query.js";
import { ELSEWHERE, ask, askAbout, describe, titleOf } from "./service.js";
import { explain, explainInWords } from "./why.js";

const MOST_ROWS = 50;
const FIRST_HISTORY = 10;
const MORE_HISTORY = 50;
// A list is asked for again this often, even if nothing is known to have changed it.
const AGAIN_MS = 10000;
const CLICK_PATIENCE_MS = 5000;
const NEWS_MS = 8000;

// For each kind of list: what it holds, and what its scores say.
const KINDS = {
  personal: ["What the user is likely to take next", "With no known user, there are no reasons of their own."],
  similar: ["What could stand in for the item", "A score is how alike two items are, by who has them and by their text."],
  together: ["What goes with the item in one order", "A higher score means that the item is more likely to be in the same order."],
  again: ["The user's own items, by what is due", "A higher score means that the user is more likely to buy the item again now."],
  popular: ["What most people have had lately", "A score is the number of people who had the item within the list's window."],
  trending: ["What people are taking up just now", "A higher score means that more of the latest events were for the item."],
};

// The latest status, and the lists that the process which started at `offer.started` has.
let status = null;
let offer = null;
// What was last asked for, and when. Only the answer to the latest `turn` is shown.
let query = null;
let askedAt = 0;
let turn = 0;
let historyLength = FIRST_HISTORY;
// What is on the page: a query with its list, history and items. `failure` is why that is not the latest answer.
let shown = null;
let failure = null;
let explained = null;
let isFollowing = false;
let isSending = false;
let newsTimer;

const settingsOf = (name) => offer.lists.find((list) => list.name === name);
const isBusy = () => byId("answer").ariaBusy === "true";
// Asking again at once may mend a fault of the service's, but no fault of the query's.
const isRefusal = (error) => error.status < 500;

function needsItem(name) {
  const arms = offer.experiments.find((experiment) => experiment.name === name)?.arms ?? { name };
  return Object.values(arms).some((list) => settingsOf(list)?.needs_item);
}

async function fetchView(query) {
  // The history comes first, so the list has taken in at least what the history shows.
  const history = query.user ? await askAbout(query.user, "history", { n: historyLength }) : null;
  if (!query.item && !query.basket && needsItem(query.list)) {
    query.item = (history?.items[0] ?? (await ask("trending?n=1")).items[0])?.item ?? "";
    byId("item").value ||= query.item;
  }
  const { list: name, ...rest } = query;
  const list = await ask(`lists/${encodeURIComponent(name)}?${given({ ...rest, details: "true" })}`);
  list.items.splice(MOST_ROWS);
  const ids = [query, ...list.items, ...(history?.items ?? [])].map(({ item }) => item).filter(Boolean);
  return { query, list, history, items: await describe(ids) };
}

function showHeading({ query, list, items }) {
  const { kind, filter, topic } = settingsOf(list.list);
  const isStandIn = kind === "personal" && list.source === "trending";
  const rules = [
    list.experiment && `The arm “${list.arm}” of the experiment ${list.experiment}`,
    isStandIn ? "What is trending, for want of a model or a history" : KINDS[kind][0],
    query.item && `Viewing ${items.has(query.item) ? titleOf(items, query.item) : "an unknown item"}`,
    filter && `Filter: ${filter}`,
    topic && `Published to ${topic}`,
    !list.items.length && "No item qualifies",
  ];
  setText("list-heading", list.list);
  setText("list-about", `model ${list.model}, made at ${moment(Date.now())}`);
  setText("list-rules", `${rules.filter(Boolean).join(". ")}.`);
}

function explainEntry(entry) {
  explained = entry.item;
  markExplained(entry.item);
  return explain(shown.query.user, entry);
}

function show(view) {
  const { query, list, history, items } = view;
  const { kind } = settingsOf(list.list);
  const hasReasons = kind === "personal" && history !== null;
  const actions = [
    hasReasons && { name: "why", label: "Why", run: (entry) => explainEntry(entry).then(() => reveal("why")) },
    { name: "view", label: "View", run: viewItem },
    status.role === "demo" && query.user && { name: "click", label: "Send a click on", run: sendClick },
  ];
  const before = shown && `${given(shown.query)}` === `${given(query)}` ? shown.list : list;
  shown = view;
  showHeading(view);
  showRows(list.items, actions.filter(Boolean), (item) => !before.items.some((entry) => entry.item === item));
  showHistory(query.user, history, items);
  const titles = [...items.keys()].map((id) => [titleOf(items, id), id]);
  fill("recent-items", titles, () => titles.map(([title, id]) => new Option(title, id)));

  const entry = list.items.find(({ item }) => item === explained) ?? list.items[0];
  if (hasReasons && entry) explainEntry(entry);
  else explainInWords(entry ? KINDS[kind][1] : "");
}

function clear() {
  shown = null;
  setText("list-heading", "List");
  for (const id of ["list-about", "list-rules"]) setText(id, "");
  showRows([], [], () => false);
  showHistory("", null, null);
  explainInWords("");
}

function showFailure(error) {
  failure = error;
  // The service sends a browser that asks for the page with a user on to the member that has them.
  const href = error?.status === ELSEWHERE ? `?${given({ user: query.user })}#${given(query)}` : null;
  fill("problem", [error?.message, href], ([message]) => [
    ...(message ? [message] : []),
    ...(href ? [" ", element("a", { href }, "Open that member's page.")] : []),
  ]);
  byId("answer").classList.toggle("outdated", error !== null);
}

async function load() {
  const mine = ++turn;
  askedAt = performance.now();
  try {
    const view = await fetchView(query);
    if (mine !== turn) return;
    show(view);
    showFailure(null);
  } catch (error) {
    if (mine !== turn) return;
    // An answer to another query must never stand under this one.
    if (shown?.query !== query || isRefusal(error)) clear();
    showFailure(error);
  }
  byId("answer").ariaBusy = "false";
}

async function choose(next) {
  if (next.user !== query?.user) {
    historyLength = FIRST_HISTORY;
    explained = null;
    explainInWords("");
  }
  query = next;
  showQuery(query);
  const isInvited = status.role === "demo" && query.user;
  setText("hint", isInvited ? "Press “click” to send a real event, and the list follows." : "");
  setText("note", "");
  byId("answer").ariaBusy = "true";
  await load();
}

async function chooseAndReveal(next) {
  await choose(next);
  reveal(failure ? "problem" : "list-column");
}

function viewItem({ item }) {
  return chooseAndReveal({ ...shown.query, item, list: needsItem(shown.query.list) ? shown.query.list : "similar" });
}

async function chooseSomeone() {
  const { users } = await ask("users?n=30");
  fill("recent-users", users, () => users.map((user) => new Option("", user)));
  if (!users.length) return setText("hint", "No user has had an event here yet.");
  // The least recent is the likeliest to hold still.
  await choose({ ...queryInForm(), user: users.at(Math.max(users.indexOf(query?.user), 0) - 1) });
}

// Whether the service applies an event of the user's with the item, after their `version`, in good time.
async function isApplied(user, item, version) {
  for (const start = performance.now(); performance.now() - start < CLICK_PATIENCE_MS; ) {
    const history = await askAbout(user, "history", { n: FIRST_HISTORY });
    if (history?.version !== version && history?.items.some((pair) => pair.item === item)) return true;
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  return false;
}

// Keeps the note on the screen for a while, wherever the list has been scrolled to.
function announce(text) {
  setText("note", text);
  byId("note").classList.add("news");
  clearTimeout(newsTimer);
  newsTimer = setTimeout(() => byId("note").classList.remove("news"), NEWS_MS);
}

async function sendClick({ item, title = item }) {
  if (isSending || isBusy()) return;
  isSending = true;
  const [{ query: asked, history }, start] = [shown, performance.now()];
  const say = (text) => asked === query && announce(text);
  say(`Sending a click on ${title}…`);
  try {
    await ask("events", { method: "POST", body: JSON.stringify({ user: asked.user, item, type: "click" }) });
    if (await isApplied(asked.user, item, history?.version)) {
      await load();
      if (failure) throw failure;
      say(`The click on ${title} went through the broker, and the new list was here in ${number(performance.now() - start)} ms.`);
    } else {
      say(`The broker took the click on ${title}, but no new list came within ${CLICK_PATIENCE_MS / 1000} s.`);
    }
  } catch (error) {
    say(`No new list came for the click on ${title}. ${error.message}`);
  }
  isSending = false;
}

// Rows that move are hard to press. So they move at once only for the user's own events and their own items' changes.
async function isOutdated() {
  const isOld = performance.now() - askedAt > AGAIN_MS;
  if (failure) return isOld || !isRefusal(failure);
  const { query, list, history, items } = shown;
  if (!isPointedAt() && (list.model !== status.model || (isOld && !hasFocus()))) return true;
  const ids = list.items.map(({ item }) => item);
  const [latest, described] = await Promise.all([query.user ? askAbout(query.user, "history", { n: 1 }) : null, describe(ids)]);
  const hasChanged = (id) => described.get(id)?.hidden || JSON.stringify(described.get(id)) !== JSON.stringify(items.get(id));
  return latest?.version !== history?.version || ids.some(hasChanged);
}

async function follow() {
  if (offer?.started !== status.started) {
    offer = { ...(await ask("lists")), started: status.started };
    showChoices(offer);
    if (query) await load();
  }
  if (query === null) {
    showFailure(null);
    const linked = queryInAddress();
    if (linked) await choose(linked);
    else if (!isBeingFilledIn() && !queryInForm().user) await chooseSomeone();
  } else if (!isBusy() && !isSending && (await isOutdated().catch(() => true))) {
    await load();
  }
}

export async function followService(latest) {
  status = latest;
  if (isFollowing) return;
  isFollowing = true;
  await follow().catch(showFailure);
  isFollowing = false;
}

// Until the service has said which lists it has, nothing can be asked for.
const onceConnected = (action) => (event) => {
  event.preventDefault();
  if (offer) action().catch(showFailure);
};
byId("find").onsubmit = onceConnected(() => chooseAndReveal(queryInForm()));
byId("name").onchange = onceConnected(() => chooseAndReveal(queryInForm()));
byId("another").onclick = onceConnected(chooseSomeone);
byId("more").onclick = onceConnected(() => {
  historyLength = Math.min(historyLength + MORE_HISTORY, LONGEST_HISTORY);
  return load();
});
window.onhashchange = onceConnected(async () => {
  const linked = queryInAddress();
  if (linked) await chooseAndReveal(linked);
});
