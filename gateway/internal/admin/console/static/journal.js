// The journal of the incident, the audit log, and the files to take away.
import { download } from './api.js';
import { h } from './dom.js';
import { person } from './person.js';
import { every, remote } from './state.js';
import { action, ask, button, choices, clock, hash, name, panel, search, sentence, short, table, tag, toast, words } from './widgets.js';

const view = { user: '', audit: false };
const fetchEvents = remote();
const tones = {
  'emergency-started': 'bad', 'emergency-acknowledged': 'info', 'emergency-ended': 'good',
  'action': 'info', 'plugin-loaded': 'info', 'config-reloaded': 'info',
  'action-refused': 'warn', 'plugin-refused': 'warn', 'config-refused': 'warn', 'events-lost': 'warn',
};

const details = e => [
  e.actor && [e.action && h('b', words(e.action)), ' by ', name(e.actor)], e.group && short(e.group), e.parties && name(e.parties.join(' and ')),
  e.call_type && `${words(e.call_type)} call`, e.service, e.class && `class ${e.class}`,
  e.address && h('code', e.address), e.plugin && name(e.plugin), hash(e.hash), e.detail && name(e.detail),
].filter(Boolean).map((part, i) => [i > 0 && ' · ', part]);

async function capture() {
  const form = await ask('Capture packets', [
    h('p', 'The file opens in Wireshark. It holds voice and messages as handsets send them, and the audit log will say that you took it.'),
    h('label', 'Seconds', h('input', { name: 'seconds', type: 'number', min: 1, max: 600, required: true, value: 10 })),
    h('label', 'Only from this address (optional)', h('input', { name: 'from' })),
  ], 'Capture');
  if (!form) return null;
  toast('Capturing…');
  await download('POST', '/capture', Object.fromEntries(form));
  return 'The capture is saved.';
}

export function journalPage() {
  const selection = { user: view.user.trim(), audit: view.audit };
  const events = fetchEvents('/journal', { ...selection, limit: 200 }, every(2));
  const save = format => () => download('GET', '/export', { ...selection, format });
  return panel('Journal', [h('span.quiet', 'the latest 200; an export has all'),
    h('div.buttons', button('Export CSV', save('csv')), button('Export JSON Lines', save('jsonl')), action('Capture packets…', capture))],
  h('div.toolbar', search(view, 'user', 'A user’s whole ID'), choices(view, 'audit', [[false, 'Incident'], [true, 'Audit log']])),
  table(['Time', 'Event', 'User', 'Details'], events?.map(e => h('tr', { 'data-key': e.seq },
    h('td', clock(e.time)), h('td', tag(sentence(words(e.kind)), tones[e.kind])), h('th', { scope: 'row' }, person(e.user)), h('td.wrap', details(e)))),
  'Nothing is on record since the gateway started.'));
}
