// Builds elements. A string always becomes text, never markup.

const NOTICE_MS = 6000;

export const byId = id => document.getElementById(id);

// 'tag' may carry classes, as in "p.hint". Lists of children are flattened, and null is left out.
export function element(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const made = document.createElement(name);

  made.classList.add(...classes);
  made.append(...children.flat().filter(child => child !== null));
  return made;
}

export function button(text, onclick) {
  return Object.assign(element("button", text), {onclick});
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", cells.map(cell => element(tag, cell)));

  return element("table", headings && element("thead", row("th", headings)),
    element("tbody", rows.map(cells => row("td", cells))));
}

const shown = new WeakMap();

// Fills 'parent' with build(data) unless it shows that data already, so that polling disturbs
// neither a click nor selected text.
export function render(parent, data, build) {
  const text = JSON.stringify(data);

  if (shown.get(parent) !== text) parent.replaceChildren(...[build(data)].flat());
  shown.set(parent, text);
}

export function renderText(parent, tag, text) {
  render(parent, text, () => element(tag, text));
}

export function count(number, noun, plural = `${noun}s`) {
  return `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
}

let noticeTimer = null;

export function notify(text) {
  Object.assign(byId("notice"), {textContent: text, hidden: false});
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { byId("notice").hidden = true; }, NOTICE_MS);
}
