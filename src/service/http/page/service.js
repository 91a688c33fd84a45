// Asking the service.

// The service gives up on a request after ten seconds, so one that takes longer has been lost.
const PATIENCE_MS = 12000;
const IDS_AT_ONCE = 50;

// The status of a request that another member of the fleet answers.
export const ELSEWHERE = 307;

const failure = (message, status) => Object.assign(new Error(message), { status });

// An error has the answer's `status`, if there was an answer.
export async function ask(path, options) {
  let response, text;
  try {
    response = await fetch(path, { ...options, redirect: "manual", signal: AbortSignal.timeout(PATIENCE_MS) });
    text = await response.text();
  } catch {
    throw failure("The service does not answer.");
  }
  if (response.type === "opaqueredirect") throw failure("Another member of the fleet has this user.", ELSEWHERE);
  if (!response.headers.get("content-type")?.includes("json")) {
    throw failure(`Something other than foldin answered, with the status ${response.status}.`);
  }
  const answer = JSON.parse(text);
  if (!response.ok) throw failure(answer.error, response.status);
  return answer;
}

// Null if the service does not know the user, or the item that the parameters name.
export function askAbout(user, route, parameters) {
  const path = `users/${encodeURIComponent(user)}/${route}?${new URLSearchParams(parameters)}`;
  return ask(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
}

// What the catalogue says of some items, by id. Unknown ones are left out.
export async function describe(ids) {
  const items = new Map();
  for (let at = 0; at < ids.length; at += IDS_AT_ONCE) {
    const parameters = new URLSearchParams(ids.slice(at, at + IDS_AT_ONCE).map((id) => ["item", id]));
    for (const item of (await ask(`items?${parameters}`)).items) items.set(item.item, item);
  }
  return items;
}

export const titleOf = (items, id) => items.get(id)?.title ?? id;
