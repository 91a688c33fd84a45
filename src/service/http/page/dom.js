// Making elements. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const span = (className, ...children) => element("span", { className }, ...children);

// A name with a smaller line under it.
export const captioned = (name, caption) => span("captioned", span("name", name), span("aside", caption));

// Text that is left alone can be selected and copied, and a screen reader does not say it again.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Scrolls to an element, unless enough of its start is on the screen.
export function reveal(id) {
  const { top, height } = byId(id).getBoundingClientRect();
  if (top < 0 || top + Math.min(height, innerHeight / 3) > innerHeight) byId(id).scrollIntoView();
}

const drawn = new Map();

// Fills an element with what `draw` makes of `data`, unless it already shows that.
export function fill(id, data, draw) {
  const text = JSON.stringify(data);
  if (drawn.get(id) !== text) byId(id).replaceChildren(...draw(data));
  drawn.set(id, text);
}
