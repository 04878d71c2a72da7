// The drawer about one user. Their name opens it anywhere, and it says why they were refused.
import { at, call } from './api.js';
import { asked, decider, reason } from './decisions.js';
import { $, h, patch } from './dom.js';
import { inviteButton } from './invite.js';
import { every, redraw, remote } from './state.js';
import { action, age, ask, classTag, clock, empty, name, sentence, short, tag, words } from './widgets.js';

let shown; // the user's ID, and what is fetched for them

export const person = id => id && h('button.person', {
  'data-key': id,
  onclick() {
    shown = { id, user: remote(), refusals: remote() };
    $('person').showModal();
    redraw();
  },
}, name(id));

export const standing = u => [
  u.barred ? tag('Barred', 'bad') : u.presence ? tag('Present', 'good') : u.registered_from ? tag('Registered', 'info') : tag('Absent'),
  urgency(u),
];

export const urgency = u => u.emergency ? tag('In an emergency', 'bad alarm') : classTag(u.class);

export function drawPerson() {
  const dialog = $('person');
  if (!dialog.open) return patch(dialog);
  const { id } = shown, first = !dialog.firstChild;
  const user = shown.user(at`/users/${id}`, {}, every(1));
  const refusals = shown.refusals('/decisions', { user: id, refused: true, limit: 20 }, every(3));
  dialog.onclick = e => { if (e.target === dialog) dialog.close(); };
  patch(dialog, h('div.sheet',
    h('div.head', h('h2', { id: 'person-name' }, name(id)), h('span.tags', user && standing(user)), h('button', { onclick: () => dialog.close() }, 'Close')),
    user && [facts(user), actions(user)],
    user === null && h('p.warn', 'The roster has nobody with this ID.'),
    h('h3', 'Why was this user refused?'),
    user?.barred && h('p.bad', 'They are barred, so they cannot register.'),
    refusals?.length === 0 ? empty('No refusal is on record.') : h('ul.rows.refusals', refusals?.map(d => h('li',
      h('div', h('b', d.user === id ? asked(d) : ['Left out of a message from ', name(d.user)]), h('span.quiet', clock(d.time))),
      h('p', reason(d.answer) || 'No reason was given.'), h('p.quiet', 'Decided by ', decider(d)))))));
  if (first) dialog.querySelector('button').focus();
}

function facts(u) {
  const list = groups => groups?.map((g, i) => [i > 0 && ', ', short(g)]);
  const rows = [
    ['Agency', u.agency && name(u.agency)],
    ['Member of', list(u.groups)],
    ...Object.entries(u.attributes ?? {}).map(([key, value]) => [name(sentence(words(key))), name(value)]),
    ['Registered from', u.registered_from && h('code', u.registered_from)],
    ...(u.presence ?? []).map(p => [p.service === 'mcptt' ? 'Voice' : 'Data', [
      h('code', p.address), ` for ${age(p.since)}`, p.groups && [', in ', list(p.groups)], p.hidden && ', hidden from other users']]),
  ];
  return h('dl', rows.filter(([, value]) => value).map(([label, value]) => [h('dt', label), h('dd', value)]));
}

function actions({ id, barred, registered_from }) {
  const change = (verb, effect, method, path, done) => async () => {
    if (!await ask([verb, ' ', name(id), '?'], h('p', effect), verb, verb !== 'Unbar')) return null;
    await call(method, path);
    return done;
  };
  return h('div.buttons',
    !barred && inviteButton(id),
    action('Remove', change('Remove', 'They are cut off now. Their handset may register again, but a browser needs a new invitation.', 'DELETE', at`/users/${id}/registration`, 'The user is removed.'),
      { disabled: !registered_from }),
    barred ? action('Unbar', change('Unbar', 'Whoever has their password may register again.', 'DELETE', at`/users/${id}/bar`, 'The bar is lifted.')) :
      action('Bar', change('Bar', 'They are cut off now, even from an emergency call, and kept out until you unbar them. An alarm of theirs stays until it is cleared.', 'PUT', at`/users/${id}/bar`, 'The user is barred.'),
        { style: 'danger' }));
}
