// What a plugin runs with and has stored: its config, data, versions and state.
import { at, call, get } from './api.js';
import { h } from './dom.js';
import { action, ask, button, clock, count, hash, name, number, table, tag } from './widgets.js';

const configText = config => h('pre', Object.keys(config).length > 0 ? JSON.stringify(config, null, 2) : 'None');
const look = (title, content) => async () => { await ask(title, await content()); };

// contents shows the config and data of a plugin, or of its shadow.
export function contents(p, c, isShadow) {
  const role = isShadow ? 'shadow' : 'running';
  return c && h('div.contents',
    h('section', h('h3', 'Config ', c.own_config && tag('Came with the module', 'info')), configText(c.config),
      c.own_config && h('p.quiet', 'The site’s config says something else. It applies again once it is edited.')),
    c.tables && h('section', h('h3', 'Data'), table(['Table', 'Rows', 'Columns', 'Actions'], c.tables.map(t => h('tr',
      h('th', { scope: 'row', title: t.path }, name(t.name)), h('td', number(t.row_count)), h('td.wrap', name(t.columns.join(', '))),
      h('td', h('div.buttons', button('View', look(`Table ${t.name}`, () => rows(t)), { key: `view ${role} ${p.name} ${t.name}` }),
        !isShadow && action('Replace…', () => replace(p, t), { key: `replace ${p.name} ${t.name}` }))))))));
}

const rows = t => [
  table(t.columns.map(name), (t.first_rows ?? []).map(row => h('tr', row.map(cell => h('td', name(cell))))), 'It has no rows.'),
  t.row_count > t.first_rows?.length && h('p.quiet', `The first ${t.first_rows.length} of ${count(t.row_count, 'row')}.`),
];

async function replace(p, t) {
  const form = await ask(`Replace ${t.name} of ${p.name}`, [
    h('label', 'CSV file', h('input', { type: 'file', name: 'table', accept: '.csv,.txt', required: true })),
    h('p.quiet', 'It serves at once, and standing priorities and subscriptions are decided again.'),
  ], 'Replace');
  if (!form) return null;
  await call('PUT', at`/plugins/${p.name}/data/${t.name}`, form.get('table'));
  return `${p.name} reads the new ${t.name}.`;
}

// versions lists those that are kept. rollBack is given the one to go back to.
export const versions = (p, kept, rollBack) => kept && h('div.contents', h('section', h('h3', 'Versions'),
  table(['Version', 'Put into service', 'Module', 'Data', 'Actions'], kept.map(v => h('tr', { 'data-key': v.number },
    h('th', { scope: 'row' }, v.number, ' ', v.number === p.version && tag('Running', 'good')),
    h('td', new Date(v.served_at).toLocaleDateString('en-CA'), ' ', clock(v.served_at)), h('td', v.builtin ? h('code', v.builtin) : hash(v.hash)),
    h('td.wrap', Object.entries(v.data ?? {}).map(([table, sum]) => h('div', name(table), ' ', hash(sum)))),
    h('td', h('div.buttons',
      v.config && button('Config', look(`Config of version ${v.number}`, () => configText(v.config)), { key: `config ${p.name} ${v.number}` }),
      (v.number !== p.version || p.refused_reason) && action('Restore', () => rollBack(v), { key: `restore ${p.name} ${v.number}` }))))))));

export const stateButtons = p => p.state_bytes > 0 && [
  button('Show state', look(`State of ${p.name}`, async () => entries(await get(at`/plugins/${p.name}/state`))), { key: 'state ' + p.name }),
  action('Clear state', () => clear(p), { key: 'clear ' + p.name }),
];

// A value of eight bytes that are not text is a counter, in little-endian order.
function value(text) {
  const digits = /^hex:([0-9a-f]{16})$/.exec(text)?.[1];
  return digits ? `${BigInt.asIntN(64, BigInt('0x' + digits.match(/../g).reverse().join('')))} (a counter)` : text;
}

const entries = list => [
  table(['Key', 'Value', 'Expires'], list.entries.map(e => h('tr',
    h('td.wrap', name(e.key)), h('td.wrap', name(value(e.value))), h('td', e.expires ? clock(e.expires) : 'never'))), 'It is empty.'),
  list.total > list.entries.length && h('p.quiet', `The first ${list.entries.length} of ${count(list.total, 'entry', 'entries')}.`),
];

async function clear(p) {
  const effect = 'It forgets all that it has stored, such as counts of messages. This cannot be undone.';
  if (!await ask(`Clear the state of ${p.name}?`, h('p', effect), 'Clear', true)) return null;
  const { removed } = await call('DELETE', at`/plugins/${p.name}/state`);
  return `${count(removed, 'entry', 'entries')} removed.`;
}
