// Elements are built from values and never from markup, so what users and plugins write stays text.

// h('button.primary', {onclick, 'aria-label': ...}, children...) makes an element. What is false, null or undefined is left out.
export function h(name, ...rest) {
  const [tag, ...classes] = name.split('.');
  const svg = ['svg', 'g', 'path', 'circle', 'text'].includes(tag);
  const element = svg ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith('on')) element[key] = value;
    else if (key === 'class') classes.push(value);
    else if (given(value)) element.setAttribute(key, value);
  }
  if (classes.some(Boolean)) element.setAttribute('class', classes.filter(Boolean).join(' '));
  element.append(...rest.flat(Infinity).filter(given));
  return element;
}

const given = value => value !== false && value !== null && value !== undefined;
const handlers = ['onclick', 'oninput', 'onchange', 'onsubmit'];
const keyOf = node => node.getAttribute?.('data-key') ?? null;

// patch makes parent hold the children while touching only what differs, so focus, typing and selection survive.
// An element with a data-key is never reused for another key: a button cannot change its meaning under a finger.
export function patch(parent, ...children) {
  const wanted = children.flat(Infinity).filter(given).map(c => c instanceof Node ? c : new Text(c));
  const alike = (a, b) => a.nodeName === b.nodeName && keyOf(a) === keyOf(b);
  const spare = [...parent.childNodes];
  const kept = wanted.map(node => {
    const i = spare.findIndex(old => alike(old, node));
    return i < 0 ? node : update(spare.splice(i, 1)[0], node);
  });
  spare.forEach(node => node.remove());
  kept.forEach((node, i) => parent.childNodes[i] === node || parent.insertBefore(node, parent.childNodes[i] ?? null));
}

function update(old, next) {
  if (old instanceof Text) {
    if (old.data !== next.data) old.data = next.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of handlers) old[name] = next[name];
  if (next.hasAttribute('value') && old !== document.activeElement) old.value = next.value;
  patch(old, [...next.childNodes]);
  return old;
}

export const $ = id => document.getElementById(id);
