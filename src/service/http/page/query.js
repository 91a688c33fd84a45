// What is to be previewed, as the form and the address hold it. A query has text for each field, which may be empty.

import { byId, element } from "./dom.js";

const FIELDS = ["list", "user", "item", "basket", "filter"];
const fields = byId("find").elements;

const queryOf = (get) => Object.fromEntries(FIELDS.map((name) => [name, get(name) || (name === "list" ? "personal" : "")]));

export const given = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value));

export const queryInForm = () => queryOf((name) => fields.namedItem(name).value);

// Null if the address has none. A fleet's redirect names the user before the `#`, by their account if they were merged.
export function queryInAddress() {
  const [search, hash] = [location.search, location.hash.slice(1)].map((part) => new URLSearchParams(part));
  const get = (name) => search.get(name) ?? hash.get(name);
  return FIELDS.some(get) ? queryOf(get) : null;
}

export function showQuery(query) {
  for (const name of FIELDS) fields.namedItem(name).value = query[name];
  history.replaceState(null, "", `${location.pathname}#${given(query)}`);
}

// `offer` is the answer of `GET /lists`.
export function showChoices({ lists, experiments }) {
  const isExperiment = ({ name }) => experiments.some((experiment) => experiment.name === name);
  const plain = lists.filter((list) => !isExperiment(list));
  const groups = [
    ["Kinds", plain.filter(({ name, kind }) => name === kind)],
    ["Named lists", plain.filter(({ name, kind }) => name !== kind)],
    ["Experiments", experiments],
  ];
  const group = ([label, members]) => element("optgroup", { label }, ...members.map(({ name }) => new Option(name, name)));
  const select = byId("name");
  const chosen = select.value || "personal";
  select.replaceChildren(...groups.filter(([, members]) => members.length).map(group));
  select.value = chosen;
}

export const isBeingFilledIn = () => byId("find").contains(document.activeElement) && document.activeElement.matches("input");
