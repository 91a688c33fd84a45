// One user's history, list and reasons. In the demo, a click on an item sends a real event.

import { ask, byId, element, number, span } from "./dom.js";

let user = new URLSearchParams(location.hash.slice(1)).get("user");
let isDemo = false;
// The list on the page, and the item whose reasons are shown.
let shown = null;
let explained = null;

const askAbout = (route) => ask(`users/${encodeURIComponent(user)}/${route}`);
const orNothing = (error) => (error.status === 404 ? null : Promise.reject(error));
const say = (text) => (byId("note").textContent = text);

async function titlesOf(entries) {
  if (!entries.length) return (item) => item;
  const { items } = await ask(`items?${new URLSearchParams(entries.map(({ item }) => ["item", item]))}`);
  const titles = new Map(items.map(({ item, title }) => [item, title]));
  return (item) => titles.get(item) ?? item;
}

function bars(entries) {
  const longest = Math.max(...entries.map(([, value]) => Math.abs(value)), 1e-9);
  return entries.map(([name, value]) => {
    const bar = span(value < 0 ? "meter against" : "meter", "");
    bar.style.setProperty("--share", Math.abs(value) / longest);
    return element("li", {}, span("name", name), bar, span("aside", value.toFixed(2)));
  });
}

async function explain(item) {
  explained = item;
  const why = item === undefined ? null : await askAbout(`explanation?${new URLSearchParams({ item })}`).catch(orNothing);
  const parts = why?.contributions.slice(0, 4) ?? [];
  const title = await titlesOf(why ? [why, ...parts] : []);
  if (explained !== item) return;

  // The half-lives of trending read better as one signal.
  const signals = new Map();
  for (const [name, share] of Object.entries(why?.signals ?? {})) {
    const label = name.startsWith("trending") ? "trending" : name.replaceAll("_", " ");
    signals.set(label, (signals.get(label) ?? 0) + share);
  }
  byId("why-about").textContent = why ? title(item) : "";
  byId("signals").replaceChildren(...bars([...signals].sort((a, b) => b[1] - a[1])));
  byId("contributions").replaceChildren(...bars(parts.map((part) => [title(part.item), part.contribution])));
  for (const row of byId("list").children) row.classList.toggle("explained", row.dataset.item === item);
}

async function click(item, title) {
  const [before, start] = [shown.version, performance.now()];
  await ask("events", { method: "POST", body: JSON.stringify({ user, item, type: "click" }) });
  for (let tries = 0; tries < 200 && (await askAbout("recommendations")).version === before; tries++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  say(`The click on ${title} went through the broker, and the new list was here in ${number(performance.now() - start)} ms.`);
  await show();
}

function listRow({ item, score }, title, isNew) {
  const attempt = (action) => () => action().catch((error) => say(error.message));
  const main = isDemo ? () => click(item, title) : () => explain(item);
  const row = element(
    "li",
    { className: isNew ? "new" : "" },
    element("button", { className: "name", onclick: attempt(main) }, title),
    span("aside", score.toFixed(2)),
  );
  if (isDemo) {
    const label = `Why ${title}?`;
    row.append(element("button", { className: "why", ariaLabel: label, onclick: attempt(() => explain(item)) }, "why"));
  }
  row.dataset.item = item;
  return row;
}

// Rows that move under a pointer are hard to click, so only the user's own events or a new model redraw them.
async function show() {
  const list = await askAbout("recommendations");
  const isSameUser = shown?.user === list.user;
  if (isSameUser && shown.version === list.version && shown.model === list.model) return;
  const history = await askAbout("history?n=10").catch(orNothing);
  const title = await titlesOf([...list.items, ...(history?.items ?? [])]);
  if (list.user !== user) return;

  const before = new Set((isSameUser ? shown : list).items.map(({ item }) => item));
  const rows = byId("list").children;
  const focused = [...rows].findIndex((row) => row.contains(document.activeElement));
  byId("list").replaceChildren(...list.items.map((entry) => listRow(entry, title(entry.item), !before.has(entry.item))));
  rows[focused]?.firstChild.focus();
  byId("list-about").textContent = `${list.source}, version ${list.version}, model ${list.model}`;

  const pair = ({ item, strength, rating }) =>
    element("li", {}, span("name", title(item)), span("aside", rating === null ? number(strength, 1) : `★ ${rating}`));
  byId("history").replaceChildren(...(history?.items ?? []).map(pair));
  byId("history-about").textContent = history ? `${number(history.pairs)} items, latest first` : "an unknown user";
  shown = list;
  await explain(list.items[0]?.item);
}

async function choose(id) {
  user = byId("user").value = id;
  window.history.replaceState(null, "", `#${new URLSearchParams({ user })}`);
  say(isDemo ? "Click an item in the list. That sends a real event, and the list changes." : "");
  await show().catch((error) => say(error.message));
}

async function chooseSomeone() {
  const { users } = await ask("users?n=30");
  byId("recent").replaceChildren(...users.map((value) => element("option", { value })));
  // The least recent is the likeliest to hold still.
  if (users.length) await choose(users.at(Math.max(users.indexOf(user), 0) - 1));
}

export async function refreshUser(demo) {
  isDemo = demo;
  if (user === null) await chooseSomeone();
  else if (shown === null && !byId("user").value) await choose(user);
  else await show().catch((error) => say(error.message));
}

byId("find").onsubmit = (event) => {
  event.preventDefault();
  choose(byId("user").value);
};
byId("another").onclick = () => chooseSomeone().catch((error) => say(error.message));
