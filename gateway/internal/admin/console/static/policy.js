// The policy page: what each plugin is doing, and the way from a new module to a running one.
import { at, call } from './api.js';
import { asked, reason, verdict } from './decisions.js';
import { h } from './dom.js';
import { person } from './person.js';
import { contents, stateButtons, versions } from './plugin.js';
import { every, remote, state } from './state.js';
import { action, ask, clock, count, empty, hash, name, number, panel, sentence, sum, table, tag, words } from './widgets.js';

const remotes = new Map();

function fetched(key, ...question) {
  if (!remotes.has(key)) remotes.set(key, remote());
  return remotes.get(key)(...question);
}

export function policyPage() {
  const { plugins } = state.status;
  return plugins.length > 0 ? plugins.map(plugin) :
    panel('Policy', null, empty('The built-in rules decide everything. To add a plugin, name it in the config and reload.'));
}

const health = p => tag(sentence(words(p.health)), { healthy: 'good', stale: 'warn', state_full: 'warn' }[p.health] ?? 'bad');
const isBuiltin = p => p.path.startsWith('builtin:');

function plugin(p) {
  // Without a state directory versions have no numbers, so a change of data is found by asking again.
  const details = fetched('details ' + p.name, at`/plugins/${p.name}`, {}, [p.version, p.loaded_at, p.shadow?.loaded_at, every(5)]);
  const restore = v => swap(p, 'Restore', `rollback?to=${v.number}`, `Version ${v.number} decides again at once, with its config and data.`);
  return panel(p.name, [health(p), h('div.buttons', stateButtons(p),
    action('Upload…', () => upload(p, details), { key: 'upload ' + p.name }),
    details?.versions && action('Roll back', () => swap(p, 'Roll back', 'rollback', 'The version that ran before decides again at once, with its config and data.'), { key: 'rollback ' + p.name }))],
  p.description && h('p.note', name(p.description)),
  h('dl.across',
    [['Running', hash(p.hash)], ['Since', clock(p.loaded_at)], ['From', h('code', p.path)],
      ['Decides for', p.agencies ? name(p.agencies.join(', ')) : 'everyone'], ['State', `${count(p.state_bytes, 'byte')}, ${Math.floor(100 * p.state_bytes / p.state_limit)}% full`],
      ...Object.entries(p.counters ?? {}).map(([counter, n]) => [sentence(words(counter).trim()), number(n)]),
    ].map(([label, value]) => h('div', h('dt', label), h('dd', value)))),
  refused(p), hooks(p), p.shadow && shadow(p, details?.shadow), contents(p, details), versions(p, details?.versions, restore));
}

const refused = p => p.refused_reason && h('p.note.bad', 'The file ', hash(p.refused_hash), ' was refused: ', name(p.refused_reason));

const hooks = p => table(['Hook', 'Calls', 'Verdicts', 'Mean fuel', 'Most fuel'], (p.hooks ?? []).map(hook => {
  const calls = sum(Object.values(hook.verdicts));
  return h('tr', h('th', { scope: 'row' }, sentence(hook.hook)), h('td', number(calls)),
    h('td.wrap', h('span.tags', Object.entries(hook.verdicts).map(([v, n]) => verdict(v, ' ' + number(n)))),
      hook.last_failure && h('div.bad', 'Last failure: ', name(hook.last_failure)),
      hook.paused_users && h('div.bad', 'Paused for ', name(hook.paused_users.join(', ')))),
    h('td', calls ? number(hook.fuel / calls) : '–'), h('td', calls ? number(hook.max_fuel) : '–'));
}), 'It has no hooks.');

function shadow(p, details) {
  const s = p.shadow, fixed = isBuiltin(p) && s.path !== p.path;
  const rows = fetched('differences ' + p.name, '/decisions', { plugin: p.name, shadow: true, limit: 50 }, [s.hash, s.differed]);
  const answer = a => h('td.wrap', verdict(a.verdict), ' ', reason(a));
  const discard = async () => { await call('DELETE', at`/plugins/${p.name}/shadow`); return 'The shadow is discarded.'; };
  return h('div.shadow',
    h('div.head', h('h3', 'Shadow ', hash(s.hash)), health(s),
      h('span.quiet', `differs in ${number(s.differed)} of ${count(s.compared, 'decision')}`, s.skipped > 0 && `, ${number(s.skipped)} skipped`),
      h('div.buttons', action('Discard', discard, { key: 'discard ' + p.name }),
        action('Promote', () => swap(p, 'Promote', 'promote', 'The shadow takes over at once. Standing priorities and subscriptions are decided again.'),
          { key: 'promote ' + p.name, style: 'primary', disabled: fixed || !s.hash }))),
    refused(s),
    fixed && h('p.note.quiet', 'A built-in policy has no file to replace. To promote this module, make it the plugin’s path in the config and reload.'),
    table(['Time', 'User', 'Request', 'Running module says', 'Shadow would say'],
      rows?.filter(d => d.hash === s.hash).map(d => h('tr',
        h('td', clock(d.time)), h('th', { scope: 'row' }, person(d.user)), h('td.wrap', asked(d)), answer(d.live), answer(d.answer))),
      'No difference so far.'),
    contents(p, details, true));
}

const base64 = file => new Promise((resolve, reject) => {
  const reader = Object.assign(new FileReader(), {
    onload: () => resolve(reader.result.split('base64,')[1] ?? ''), onerror: () => reject(reader.error),
  });
  reader.readAsDataURL(file);
});

async function upload(p, details) {
  const tables = details?.tables?.map(t => t.name) ?? [];
  const slot = (value, label, more) => h('label.option', h('input', { type: 'radio', name: 'slot', value, ...more }), label);
  const form = await ask(`Upload to ${p.name}`, [
    h('label', 'Module', h('input', { type: 'file', name: 'module', accept: '.wasm', required: true })),
    h('label', 'Its config, in YAML, if it is not the site’s', h('textarea', { name: 'config', rows: 4, spellcheck: 'false' })),
    tables.map(t => h('label', `Its table ${t}, if it is not the present one`, h('input', { type: 'file', name: 'table ' + t, accept: '.csv,.txt' }))),
    slot('shadow', 'As a shadow: it decides nothing, and shows where it would differ', { checked: true }),
    slot('module', isBuiltin(p) ? 'Into service: not for a built-in policy' : 'Into service at once', { disabled: isBuiltin(p) }),
    h('p.quiet', 'The gateway tries the module first. If it fails, nothing changes.'),
  ], 'Upload');
  if (!form) return null;
  const bundle = { module: await base64(form.get('module')), config: form.get('config').trim() ? form.get('config') : undefined, data: {} };
  for (const t of tables) if (form.get('table ' + t).name) bundle.data[t] = await base64(form.get('table ' + t));
  const installed = await call('PUT', at`/plugins/${p.name}/${form.get('slot')}?bundle=true`, bundle);
  return `${installed.hash.slice(0, 12)} is ${form.get('slot') === 'shadow' ? 'the shadow' : 'running'}.`;
}

async function swap(p, verb, path, effect) {
  if (!await ask(`${verb} ${p.name}?`, h('p', effect), verb)) return null;
  const installed = await call('POST', at`/plugins/${p.name}/` + path);
  return `${installed.hash.slice(0, 12)} is running.`;
}
