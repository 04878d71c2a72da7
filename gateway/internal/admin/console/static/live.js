// The live page: who is here, who is talking, and how the packets and the core are doing.
import { h } from './dom.js';
import { person, standing, urgency } from './person.js';
import { redraw, remote, state } from './state.js';
import { age, chart, choices, classTag, clock, count, empty, meter, name, number, panel, search, sentence, short, sum, table, tag, words } from './widgets.js';

// The gateway searches and pages, so the screen costs the same with ten users or a hundred thousand.
const pageSize = 50, mostTallies = 100;
const view = { q: '', state: '', agency: undefined, group: undefined, offset: 0 };
const fetchUsers = remote(), fetchCensus = remote();
const toFirstPage = () => { view.offset = 0; };

export function livePage() {
  const { status } = state, census = fetchCensus('/census', {}, status.revision);
  return [
    tiles(status, state.rates),
    h('div.column.now', calls(status), core(status.core), status.report && report(status.report), drops(status.traffic.dropped, state.rates)),
    h('div.column.census',
      tallies('Agencies', 'agency', census?.agencies, id => id ? name(id) : h('i', 'none')),
      tallies('Groups', 'group', census?.groups, short)),
    h('div.column.people', people(status)),
  ];
}

function tiles(status, rates) {
  const tile = (label, value, below, tone) => h('div.panel.tile', { class: tone }, h('h2', label), h('p.value', value), below);
  const traffic = (label, values, tone) =>
    tile(label, [values.length ? number(values.at(-1)) : '–', h('small', ' /s')], chart(values, tone));
  const { users } = status;
  return h('div.tiles',
    tile('Present', [number(users.present), h('small', ` of ${number(users.total)}`)],
      h('p.quiet', `${number(users.priority)} with priority · ${number(users.barred)} barred`)),
    tile('Calls', number(status.call_count), h('p.quiet', `${number(status.calls.filter(c => c.talker).length)} with someone talking`)),
    tile('Emergencies', number(status.alarm_count || status.emergencies),
      h('p.quiet', status.unacknowledged ? `${number(status.unacknowledged)} not acknowledged` : status.emergencies ? 'in progress' : 'none in progress'), status.emergencies && 'bad'),
    traffic('Packets in', rates.map(r => r.received)),
    traffic('Copies out', rates.map(r => r.sent)),
    traffic('Dropped', rates.map(r => sum(Object.values(r.dropped))), 'warn'));
}

function tallies(title, field, all = [], label) {
  const shown = all.length > mostTallies ? all.toSorted((a, b) => b.present - a.present).slice(0, mostTallies) : all;
  return panel(title, h('span.quiet', 'present'), h('div.tallies', shown.map(t => h('button', {
    'data-key': t.id, 'aria-pressed': String(view[field] === t.id),
    onclick() { view[field] = view[field] === t.id ? undefined : t.id; toFirstPage(); redraw(); },
  }, h('span.label', label(t.id)), h('span', h('b', number(t.present)), h('span.quiet', ` / ${number(t.total)}`)), meter(t.present, t.total)))),
  all.length > shown.length && empty(`The ${mostTallies} busiest of ${number(all.length)}`));
}

function people(status) {
  const page = fetchUsers('/users', { ...view, limit: pageSize }, status.revision);
  if (page?.users.length === 0 && view.offset > 0) { toFirstPage(); redraw(); }
  const talking = new Set(status.calls.map(c => c.talker));
  const turn = (label, by, possible) => h('button', { disabled: !possible, onclick() { view.offset += by; redraw(); } }, label);
  const chip = (field, label) => view[field] !== undefined &&
    h('button.chip', { 'data-key': field, title: 'Remove this filter', onclick() { view[field] = undefined; redraw(); } }, `${sentence(field)}: `, label, ' ×');

  return panel('Users', page && h('span.quiet', count(page.total, 'user')),
    h('div.toolbar', search(view, 'q', 'Search ID, address or role', toFirstPage),
      choices(view, 'state', [['', 'All'], ['present', 'Present'], ['absent', 'Absent'], ['priority', 'Priority'], ['barred', 'Barred'], ['emergency', 'Emergency']], toFirstPage),
      chip('agency', name(view.agency || 'none')), chip('group', short(view.group))),
    table(['User', 'Agency', 'State', 'Groups', 'Address'], page?.users.map(u => {
      const groups = u.presence?.flatMap(p => p.groups ?? []) ?? u.groups ?? [];
      return h('tr', { 'data-key': u.id, class: u.emergency ? 'urgent' : !u.presence && 'absent' },
        h('th', { scope: 'row' }, person(u.id)), h('td.clip', name(u.agency ?? '')),
        h('td.tags', talking.has(u.id) ? [talks('Talking'), urgency(u)] : standing(u)),
        h('td.clip', groups.slice(0, 3).map((g, i) => [i > 0 && ', ', short(g)]), groups.length > 3 && ` +${groups.length - 3}`),
        h('td', u.presence && h('code', u.presence[0].address.replace(/^\[|\]?:\d+$/g, ''))));
    }), 'Nobody matches.'),
    page?.total > pageSize && h('div.toolbar.pager',
      h('span.quiet', `${number(view.offset + 1)} to ${number(Math.min(view.offset + pageSize, page.total))}`),
      turn('Previous', -pageSize, view.offset > 0), turn('Next', pageSize, view.offset + pageSize < page.total)));
}

const talks = who => h('span.talks', h('span.wave', { 'aria-hidden': 'true' }, h('i'), h('i'), h('i')), who);

export const callName = c => c.group ? short(c.group) : [name(c.parties[0]), ' and ', name(c.parties[1])];

function calls(status) {
  const more = status.call_count - status.calls.length;
  return panel('Calls', null, status.calls.length === 0 ? empty('No calls.') :
    h('ul.rows', status.calls.map(c => h('li', { 'data-key': c.group ?? c.parties.join(), class: c.emergency && 'urgent' },
      h('div', h('b.label', callName(c)), c.emergency ? tag('Emergency', 'bad') : classTag(c.class)),
      h('div.talker', c.talker ? talks(person(c.talker)) : h('span.quiet', 'Nobody talking'),
        h('span.quiet', `${words(c.type).replace(/^(basic|emergency) /, '')} · ${age(c.since)}`))))),
  more > 0 && empty(`and ${number(more)} more`));
}

const interfaces = { mb2: 'MB2', nmb13: 'Nmb13', nmb10: 'Nmb10', rx: 'Rx', n5: 'N5', multicast: 'Multicast' };

const upOrDown = up => tag(up ? 'Up' : 'Down', up ? 'good' : 'bad');
const problem = text => text && h('div.bad', name(text));

function core({ links, bearers }) {
  return panel('Bearers and core', null, links.length === 0 ? empty('Unicast only: no core is configured.') : h('ul.rows',
    links.map(l => h('li', h('div', h('b', interfaces[l.interface], ' link'), upOrDown(l.up)),
      h('div.quiet', h('code', l.peer), `${number(l.held)} of ${number(l.wanted)} granted`), problem(l.reason ?? l.problem))),
    bearers.map(b => h('li', h('div', h('b', 'Bearer ', h('code', b.tmgi ?? '')), upOrDown(b.up)),
      h('div.quiet', h('span.label', b.groups?.map((g, i) => [i > 0 && ', ', short(g)]) ?? 'No group mapped'), `${number(b.listeners)} listening`),
      problem(b.reason)))));
}

function report({ isolated_since: since, receivers }) {
  return panel('Reports', since && tag(['Isolated since ', clock(since)], 'warn'), h('ul.rows',
    receivers.map(r => h('li', { 'data-key': r.name }, h('div', h('b.label', name(r.name)), upOrDown(r.up)),
      h('div.quiet', h('span', r.waiting ? `${count(r.waiting, 'part')} waiting` : since ? 'To be told once it answers' : 'Nothing waiting'),
        r.delivered_at && h('span', 'last told ', clock(r.delivered_at))),
      problem(r.reason ?? r.problem)))));
}

function drops(totals, rates) {
  const reasons = Object.keys(totals).filter(r => totals[r] > 0).sort((a, b) => totals[b] - totals[a]);
  return panel('Drops by reason', h('span.quiet', 'total'), reasons.length === 0 ? empty('Nothing has been dropped.') :
    h('ul.drops', reasons.map(r => h('li', { 'data-key': r },
      h('span.label', r), chart(rates.map(rate => rate.dropped[r]), 'warn'), h('b', number(totals[r]))))));
}
