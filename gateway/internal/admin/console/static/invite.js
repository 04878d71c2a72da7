// Invitations to the browser radio: one in a question, or an agency's on a sheet to print.
import { call } from './api.js';
import { h } from './dom.js';
import { isAdmin, redraw, remote, state } from './state.js';
import { action, ask, count, empty, name, panel } from './widgets.js';

const fetchCensus = remote();
const form = { agency: undefined, minutes: 60 };
let sheet; // it holds secrets, so it lasts only until the page is left

addEventListener('hashchange', () => { sheet = undefined; });

export const radioIsOff = () => empty(['The browser radio is off. Add ', h('code', 'radio: {listen: "ADDRESS:8443"}'), ' to the config, and restart.']);

function qr(rows) {
  const margin = 4, size = rows.length + 2 * margin;
  const squares = rows.flatMap((row, y) => [...row.matchAll(/#+/g)].map(run => `M${run.index + margin},${y + margin}h${run[0].length}v1h-${run[0].length}z`));
  return h('svg.qr', { viewBox: `0 0 ${size} ${size}`, role: 'img', 'aria-label': 'QR code', 'shape-rendering': 'crispEdges' },
    h('path', { d: `M0,0h${size}v${size}H0z`, fill: '#fff' }), h('path', { d: squares.join(''), fill: '#000' }));
}

const card = (made, { user, code, qr: rows }) => h('div.invitation', { 'data-key': code },
  h('h3', name(user)), qr(rows),
  h('p', 'Scan this, or open ', h('code', made.radio), ' and type'), h('p.code', code),
  h('p', `It works once, within ${count(made.minutes, 'minute')} of ${made.at.toLocaleTimeString('en-GB', { timeStyle: 'short' })}.`));

const invite = async request => ({ ...await call('POST', '/invitations', request), at: new Date() });

export const inviteButton = (user, key) => state.status.radio && action('Invite', async () => {
  const made = await invite({ users: [user] });
  await ask('Invitation to the radio', card(made, made.invitations[0]));
}, { key });

export function invitePage() {
  if (!state.status.radio) return panel('Invite', null, radioIsOff());
  if (!isAdmin()) return panel('Invite', null, empty('This token is read-only, and cannot invite.'));
  const agencies = fetchCensus('/census', {}, state.status.revision)?.agencies ?? [];
  const agency = form.agency ?? agencies[0]?.id;
  const make = async () => { sheet = await invite({ agency, minutes: form.minutes }); };
  return [
    panel('Invite an agency to the radio', null,
      h('div.toolbar',
        h('label', 'Agency', h('select', { onchange(e) { form.agency = e.target.value; redraw(); } },
          agencies.map(a => h('option', { value: a.id, selected: a.id === agency }, `${a.id || 'No agency'} (${a.total})`)))),
        h('label', 'Minutes', h('input', { type: 'number', min: 1, max: 1440, value: form.minutes, oninput(e) { form.minutes = Number(e.target.value); } })),
        action('Make sheet', make, { style: 'primary' }),
        sheet && h('button', { 'data-key': 'print', onclick: () => print() }, 'Print')),
      h('p.note.quiet', 'Whoever has a card can sign in as its user, so hand each to its owner. A new card cancels an unused one. To invite one person, click their name on the Live page.')),
    sheet && h('div.cards', sheet.invitations.map(i => card(sheet, i))),
  ];
}
