// Visiting crews: added by form or by file, after a preview of what changes.
import { call, get } from './api.js';
import { h } from './dom.js';
import { inviteButton } from './invite.js';
import { person } from './person.js';
import { every, remote } from './state.js';
import { action, ask, count, empty, name, panel, sentence, short, table, tag, words } from './widgets.js';

const fetchVisitors = remote();

export function visitorsPage() {
  const visitors = fetchVisitors('/visitors', {}, every(5));
  const crews = Map.groupBy(visitors?.users ?? [], u => u.agency ?? '');
  return [
    panel('Visiting crews', visitors?.file && h('div.buttons', action('Add a crew…', byForm, { style: 'primary' }), action('Add from a file…', byFile)),
      !visitors ? empty('Loading…') : !visitors.file ? empty('Visitors are kept in the state directory. Set state_dir in the config, and restart the gateway.') :
        h('p.empty', crews.size === 0 ? 'Nobody is visiting. Visitors' : [count(visitors.users.length, 'visitor'), '. They'],
          ' stay until they are removed, and are kept in ', h('code', visitors.file), '.')),
    [...crews].map(([agency, users]) => h('section.panel', { 'data-key': 'crew ' + agency },
      h('div.head', h('h2', agencyName(agency)), h('span.quiet', count(users.length, 'user')),
        h('div.buttons', action('Remove crew', () => remove({ agency }, ['the visitors of ', agencyName(agency)]), { key: 'remove crew ' + agency }))),
      table(['User', 'Groups', 'Gets on the air', 'Actions'], users.map(u => h('tr', { 'data-key': u.id },
        h('th', { scope: 'row' }, person(u.id)), h('td.wrap', groupList(u.groups ?? [])),
        h('td.wrap', u.has_password ? 'By invitation, or with a handset' : 'By invitation'),
        h('td', h('div.buttons', inviteButton(u.id, 'invite visitor ' + u.id),
          action('Remove', () => remove({ user: u.id }, name(u.id)), { key: 'remove visitor ' + u.id })))))))),
  ];
}

const agencyName = agency => agency ? name(agency) : h('i', 'No agency');
const groupList = ids => ids.map((id, i) => [i > 0 && ', ', short(id)]);

async function remove(which, who) {
  if (!await ask('Remove from the site?', h('p', 'This cuts off ', who, ' at once. An open emergency stays until it is cleared.'), 'Remove', true)) return null;
  const plan = await call('DELETE', '/visitors?' + new URLSearchParams(which));
  return `${count(plan.changes.filter(c => c.effect === 'removed').length, 'visitor')} removed.`;
}

async function byForm() {
  const { agencies, groups } = await get('/census');
  const option = (field, value, label) => h('label.option', h('input', { type: 'checkbox', name: field, value }), label);
  return add('Add a crew', [
    h('label', 'Call signs, one on each line', h('textarea', { name: 'ids', rows: 4, required: true, spellcheck: 'false', placeholder: 'county7\ncounty8' })),
    h('div.pair',
      h('label', 'Agency', h('input', { name: 'agency', required: true, list: 'agencies', autocomplete: 'off' })),
      h('label', 'Role (optional)', h('input', { name: 'role', autocomplete: 'off' }))),
    h('datalist', { id: 'agencies' }, agencies.filter(a => a.id).map(a => h('option', { value: a.id }))),
    h('fieldset.groups', h('legend', 'Groups'), groups.map(g => option('groups', g.id, short(g.id)))),
    h('div', option('priority', 'yes', 'May request priority'), option('password', 'yes', 'Make a password for each, to provision a handset')),
  ], rosterOf, fault => fault.replace(/^.*?row \d+(, column [A-Z]+)? \(\S+\): /gm, ''));
}

// rosterOf turns the form into CSV, so that the gateway reads it as it would a file.
function rosterOf(form) {
  if (!form.has('groups')) throw new Error('Choose at least one group.');
  const password = () => 'pw' + Array.from(crypto.getRandomValues(new Uint8Array(13)), b => b.toString(16).padStart(2, '0')).join('');
  const ids = form.get('ids').split(/[\n,;]/).map(id => id.trim().replace(/\s+/g, '-')).filter(Boolean);
  const rows = ids.map(id => [id, form.has('password') ? password() : '', form.get('agency'), form.getAll('groups').join(' '), form.get('priority') ?? '', form.get('role')]);
  return [['id', 'password', 'agency', 'groups', 'may_request_priority', 'role'], ...rows]
    .map(row => row.map(cell => `"${cell.replaceAll('"', '""')}"`).join(',')).join('\n');
}

const byFile = () => add('Add from a file', [
  h('label', 'The crew’s roster, as CSV or .xlsx', h('input', { type: 'file', name: 'roster', accept: '.csv,.txt,.xlsx', required: true })),
  h('p.quiet', 'It needs a column of IDs or call signs, and one of groups. A visitor who is here already is replaced by their new row.'),
], form => form.get('roster').arrayBuffer(), fault => fault);

// add asks, previews and applies. After a fault, or a preview that is turned down, the form comes back as it was filled in.
async function add(title, fields, read, explain) {
  for (let fault, form; form = await ask(title, [fault && h('pre.bad', { role: 'alert' }, fault), fields], 'Preview');) {
    let roster, plan;
    try {
      roster = await read(form);
      plan = await call('POST', '/visitors?preview=true', roster);
    } catch (error) {
      fault = explain(error.message);
      continue;
    }
    fault = null;
    if (await ask('What will change', preview(plan, explain), plan.changes.length > 0 && 'Apply')) {
      await call('POST', '/visitors?digest=' + plan.digest, roster);
      return tally(plan) + '.';
    }
  }
  return null;
}

const tones = { added: 'good', changed: 'warn', removed: 'bad' };

const tally = plan => Object.keys(tones).map(effect => [plan.changes.filter(c => c.effect === effect).length, effect])
  .filter(([n]) => n > 0).map(([n, effect]) => `${count(n, 'visitor')} ${effect}`).join(', ');

const preview = (plan, explain) => h('div.preview',
  h('p', tally(plan) || 'Nothing changes', plan.unchanged > 0 && `; ${plan.unchanged} as before`, '. The site’s own users are not touched.'),
  plan.warnings?.map(text => h('p.warn', h('strong', 'Warning '), name(sentence(explain(text))))),
  plan.changes.length > 0 && table(['User', 'Change', 'Details'], plan.changes.map(c => h('tr',
    h('th', { scope: 'row' }, name(c.user)), h('td', tag(sentence(c.effect), tones[c.effect])),
    h('td.wrap', c.keys?.filter(k => !isDerived(c, k)).map(k => h('div', h('span.quiet', name(sentence(words(k.key.replace(/^attributes\./, ''))))), ' ',
      c.effect === 'changed' && [value(k.key, k.old), ' → '], value(k.key, k.new))))))));

const isDerived = (change, k) => k.key.endsWith('_id') && !k.old && k.new.startsWith(`sip:${change.user}@`);

const value = (key, text) => !text ? h('i', 'none') : key === 'groups' || key === 'receive_only' ? groupList(text.split(' ')) : name(text);
