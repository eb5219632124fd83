// Strings only ever become text nodes here, so a series' name cannot become markup.
export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value != null) node.setAttribute(key, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// Leaves an unchanged box alone, and keeps the keyboard's and the scroll's place in a changed one.
export function fill(box, ...children) {
  const next = el("div", {}, children);
  if (next.innerHTML === box.innerHTML) return;
  const focused = box.contains(document.activeElement) && document.activeElement.dataset.key;
  const offsets = [...box.querySelectorAll(".scroll")].map((node) => node.scrollLeft);
  box.replaceChildren(...next.childNodes);
  const scrolled = [...box.querySelectorAll(".scroll")];
  if (focused) box.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  offsets.forEach((offset, k) => offset && scrolled[k]?.scrollTo(offset, 0));
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

export const link = (href, ...children) => el("a", { href, "data-key": href }, children);
export const badge = (kind, text = kind) => el(`span.badge.${kind}`, {}, text);
export const note = (text) => el("p.muted", {}, text);
export const card = (title, ...children) => el("section.card", {}, el("h2", {}, title), children);

// A heading that ends in a space marks a column of numbers.
export function table(headings, rows) {
  const cell = (tag, content, k) => el(`${headings[k]}`.endsWith(" ") ? `${tag}.number` : tag, {}, content);
  return el("div.scroll", {}, el("table", {},
    el("thead", {}, el("tr", {}, headings.map((heading, k) => cell("th", heading, k)))),
    el("tbody", {}, rows.map((row) => el("tr", {}, row.map((content, k) => cell("td", content, k)))))));
}
