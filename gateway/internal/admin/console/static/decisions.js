// The decision log: the plugins' answers, and the gateway's own refusals.
import { h } from './dom.js';
import { person } from './person.js';
import { every, remote } from './state.js';
import { choices, clock, hash, name, panel, search, sentence, short, table, tag, words } from './widgets.js';

const view = { user: '', refused: true };
const fetchDecisions = remote();

const questions = {
  authentication: 'Authenticate', register: 'Register', options: 'Check connectivity', publish: 'Be discovered', group: 'Join',
  availability: 'Hide from others', priority: 'Priority', subscribe: 'Watch', content: 'Message', format: 'Format a notification', packet: 'Send packets',
};

export const asked = d => [questions[d.question] ?? name(d.question), d.target && [{ content: ' to ', priority: ' in ' }[d.question] ?? ' ', short(d.target)]];

// The gateway's own reasons, as handsets are told them, and what they mean.
const meanings = new Map(Object.entries({
  'the credentials were refused': 'the password is wrong, or the roster has no such user',
  'withheld': 'that user has chosen not to be seen',
  'unknown-user': 'nobody in the roster has that ID',
  'not-listed': 'the handset did not list that group in its discovery',
  'not-a-member': 'they take no part in that group',
  'wrong-service': 'voice and data IDs or groups are mixed up',
  'wrong-address': 'the handset has another address for that group',
  'address-family': 'the handset and the group use different IP versions',
  'receive-only': 'the roster lets them only receive in that group',
  'upgrade-not-authorised': 'their may_upgrade_to_emergency is false',
  'cancel-not-authorised': 'someone else raised the emergency, and their may_cancel_any_emergency is false',
  'emergency-not-permitted': 'the group’s emergency_calls is false',
  'unknown-destination': 'nobody is discovered at the address that they sent to',
}));

export const reason = ({ reason: text }) => text && [name(text), meanings.has(text) && h('span.quiet', ': ', meanings.get(text))];
export const decider = d => d.plugin ? [name(d.plugin), ' ', hash(d.hash)] : 'the gateway';

const tones = { deny: 'bad', failed: 'bad', allow: 'good', amend: 'info', formatted: 'info', high: 'warn', emergency: 'bad' };

export const verdict = (v, suffix = '') => tag(sentence(words(v)) + suffix, tones[v]);

export function decisionsPage() {
  const decisions = fetchDecisions('/decisions', { user: view.user.trim(), refused: view.refused, limit: 200 }, every(3));
  return panel('Decisions', h('span.quiet', 'the latest 200, newest first'),
    h('div.toolbar', search(view, 'user', 'A user’s whole ID'), choices(view, 'refused', [[true, 'Refusals'], [false, 'Everything']])),
    table(['Time', 'User', 'Request', 'Verdict', 'Reason', 'Decided by'], decisions?.map(d => h('tr',
      h('td', clock(d.time)), h('th', { scope: 'row' }, person(d.user)), h('td.wrap', asked(d)), h('td', verdict(d.answer.verdict)),
      h('td.wrap', reason(d.answer), d.dropped && h('div', 'Not delivered to ', name(d.dropped.join(', ')))), h('td.quiet', decider(d)))),
    view.refused ? 'No refusal is on record.' : 'No decision is on record.'));
}
