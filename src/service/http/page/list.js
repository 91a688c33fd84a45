// The previewed list's rows.

import { byId, captioned, element, span } from "./dom.js";
import { number } from "./format.js";

const SHOWN_ATTRIBUTES = 4;

function attribute([name, value]) {
  const words = name.replaceAll("_", " ");
  return typeof value === "boolean" ? `${value ? "" : "not "}${words}` : `${words} ${value}`;
}

function caption({ item, title, attributes }) {
  const values = Object.entries(attributes).slice(0, SHOWN_ATTRIBUTES).map(attribute);
  return (title ? [item, ...values] : values).join(" · ");
}

function button({ name, label, run }, entry) {
  const made = element("button", { className: name, name, ariaLabel: `${label} ${entry.title ?? entry.item}` }, name);
  // By the second half of a double click, or a held key's repeat, the row may be another item's.
  made.onclick = (event) => event.detail > 1 || run(entry);
  made.onkeydown = (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
  };
  return made;
}

// Each of `actions` is a button on every row. `isNew` says which items to mark as just arrived.
export function showRows(entries, actions, isNew) {
  const list = byId("list");
  const row = (entry) => {
    const made = element(
      "li",
      { className: isNew(entry.item) ? "new" : "" },
      captioned(entry.title ?? entry.item, caption(entry)),
      span("score", Math.abs(entry.score) < 100 ? entry.score.toFixed(2) : number(entry.score)),
      span("actions", ...actions.map((action) => button(action, entry))),
    );
    made.dataset.item = entry.item;
    return made;
  };
  const focused = document.activeElement.closest("#list button");
  const focusedItem = focused?.closest("li").dataset.item;
  list.replaceChildren(...entries.map(row));
  if (!focused) return;
  // The focus stays with its item and its button. If they are gone, it goes where Enter does nothing.
  const sameRow = [...list.children].find((it) => it.dataset.item === focusedItem);
  (sameRow?.querySelector(`.${focused.name}`) ?? list).focus({ preventScroll: true });
}

export function markExplained(item) {
  for (const row of byId("list").children) row.classList.toggle("explained", row.dataset.item === item);
}

export const isPointedAt = () => byId("list").matches(":hover") && matchMedia("(hover: hover)").matches;

export const hasFocus = () => byId("list").contains(document.activeElement);
