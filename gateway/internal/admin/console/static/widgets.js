// The small parts that pages are made of.
import { $, h, patch } from './dom.js';
import { changed, isAdmin, redraw, state } from './state.js';

const whole = new Intl.NumberFormat('en');
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

export const number = n => (n < 100_000 ? whole : compact).format(Math.round(n));
export const count = (n, noun, plural = noun + 's') => `${number(n)} ${n === 1 ? noun : plural}`;
export const sum = values => values.reduce((a, b) => a + b, 0);
export const words = name => name.replace(/[-_]/g, ' ');
export const sentence = text => text.charAt(0).toUpperCase() + text.slice(1);

// name isolates other people's text, so that it cannot reorder what stands beside it.
export const name = text => h('bdi', text);

// short leaves the site's own realm out of a URI.
export function short(uri = '') {
  const realm = '@' + state.status.realm;
  return h('bdi', { title: uri }, uri.startsWith('sip:') && uri.endsWith(realm) ? uri.slice(4, -realm.length) : uri);
}

export const hash = text => text && h('code', { title: text }, text.slice(0, 12));
export const clock = time => h('time', { datetime: time, title: new Date(time).toLocaleString() }, new Date(time).toLocaleTimeString('en-GB'));

// age goes by the gateway's clock, since the laptop's may differ.
export function age(time) {
  const s = Math.max(0, Math.floor((Date.parse(state.status.time) - Date.parse(time)) / 1000));
  const two = n => String(Math.floor(n) % 60).padStart(2, '0');
  return s < 3600 ? `${Math.floor(s / 60)}:${two(s)}` : `${Math.floor(s / 3600)} h ${two(s / 60)}`;
}

// A tone is good, warn, bad or info. The text always says as much as the colour.
export const tag = (text, tone) => h('span.tag', { class: tone }, text);
export const classTag = c => c !== 'routine' && tag(sentence(c), c === 'emergency' ? 'bad' : 'warn');
export const empty = text => h('p.empty', text);

export const panel = (title, aside, ...content) =>
  h('section.panel', { 'aria-label': title, 'data-key': title }, h('div.head', h('h2', title), aside), content);

export const table = (headings, rows, nothing) => !rows ? empty('Loading…') : rows.length === 0 ? empty(nothing) :
  h('div.scroll', { tabindex: 0 }, h('table', h('thead', h('tr', headings.map(t => h('th', { scope: 'col' }, t)))), h('tbody', rows)));

export const meter = (value, most, tone) => h('progress', { class: tone, max: most || 1, value, 'aria-hidden': 'true' });

// choices is a row of buttons that set one field of a page's view.
export const choices = (view, field, options, then) => h('div.choices', { role: 'group' }, options.map(([value, label]) =>
  h('button', { 'aria-pressed': String(view[field] === value), onclick() { view[field] = value; then?.(); redraw(); } }, label)));

export const search = (view, field, label, then) => h('input', {
  type: 'search', id: 'search', placeholder: label, 'aria-label': label, title: 'Press / to get here', value: view[field], spellcheck: 'false', autocomplete: 'off',
  oninput(e) { view[field] = e.target.value; then?.(); redraw(); },
});

// chart draws the values from the right edge back, on a scale from zero.
export function chart(values, tone) {
  const most = Math.max(1, ...values) * 1.1, slots = Math.max(15, values.length), first = slots - values.length;
  const line = values.map((v, i) => `${first + i},${(30 - 29 * v / most).toFixed(1)}`).join(' ');
  return h('svg.chart', { class: tone, viewBox: `0 0 ${slots - 1} 31`, preserveAspectRatio: 'none', 'aria-hidden': 'true' },
    h('path.axis', { d: `M0,30 H${slots - 1}` }),
    values.length > 1 && [h('path.area', { d: `M${first},30 ${line} V30` }), h('path.line', { d: 'M' + line })]);
}

let toastTimer;

export function toast(text) {
  patch($('toast'), h('p', text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch($('toast')), 6000);
}

// ask shows a question, and resolves to the form's data, or to null if it is turned down.
export function ask(title, content, verb, danger) {
  const dialog = $('question');
  return new Promise(resolve => {
    const onsubmit = e => { e.preventDefault(); resolve(new FormData(e.target)); dialog.close(); };
    dialog.replaceChildren(h('form', { onsubmit }, h('h2', { id: 'question-title' }, title), content, h('div.buttons',
      h('button', { type: 'button', onclick: () => dialog.close() }, verb ? 'Cancel' : 'Close'),
      verb && h('button', { class: danger ? 'danger' : 'primary' }, verb))));
    dialog.onclose = () => dialog.open || resolve(null);
    dialog.showModal();
  });
}

const running = new Set();

// button runs work, and shows what that returns. An error stays on the screen until it has been read.
export function button(label, work, { key = label, style, disabled } = {}) {
  async function onclick(e) {
    if (running.has(key) || e.detail > 1) return; // the second click of two may land on a button that has just moved there
    running.add(key);
    redraw();
    try {
      const done = await work();
      if (done) toast(done);
    } catch (error) {
      ask(`${label.replace('…', '')}: ${error.status ? 'not done' : 'no answer'}`, h('pre', error.message));
    }
    running.delete(key);
    changed();
  }
  return h('button', { class: style, 'data-key': key, 'aria-busy': running.has(key) && 'true', disabled, onclick }, label);
}

// action is a button for the admin role.
export const action = (...args) => isAdmin() && button(...args);
