// The alarms, which stay at the top of every page: one for each person who is in an emergency.
import { at, call } from './api.js';
import { h } from './dom.js';
import { callName } from './live.js';
import { person } from './person.js';
import { soundBlocked, testSound } from './sound.js';
import { state } from './state.js';
import { action, age, ask, clock, count, name, short } from './widgets.js';

const maxReason = 200;
const standings = { absent: 'Radio is off the air', barred: 'Barred', 'off-roster': 'No longer on the roster' };

export function alarms(status) {
  const more = status.alarm_count - status.alarms.length;
  return [
    status.unacknowledged > 0 && soundBlocked() && h('p.lost.muted', h('strong', 'This alarm is silent.'), ' The browser blocks sound until you click or tap the page.'),
    status.alarm_count > 2 && h('p.summary', `${status.alarm_count} people, ${status.unacknowledged} not acknowledged`),
    h('div.list', { 'data-key': 'list' },
      status.alarms.map(a => alarm(a, status.calls.some(c => c.talker === a.user))),
      more > 0 && h('div.emergency', `and ${count(more, 'more person', 'more people')}: iopsgw emergencies lists them all`),
      status.calls.filter(c => c.emergency && !status.alarms.some(a => raisedIn(a, c))).map(callAlarm)),
  ];
}

const raisedIn = (a, c) => a.targets.some(t => c.group ? t.group === c.group : c.parties.includes(a.user) && c.parties.includes(t.peer));

const targets = a => a.targets.map((t, i) => [i > 0 && ', ', t.group ? ['in group ', short(t.group)] : ['private to ', name(t.peer)]]);

const title = (who, where) => h('span.title', h('strong', 'Emergency'), h('span.who', who), h('span.where', where));

// What ticks is hidden from screen readers, which would otherwise never finish.
function alarm(a, talking) {
  const { user, acknowledged, location } = a;
  return h('div.emergency', { 'data-key': user, class: acknowledged && 'acknowledged' },
    title(person(user), targets(a)),
    h('span.facts',
      h('span', { 'aria-hidden': 'true' }, 'for ', h('b', age(a.since))),
      h('span', { 'aria-hidden': 'true' }, talking ? h('b', 'talking now') : a.last_heard ? ['last heard ', h('b', age(a.last_heard)), ' ago'] : 'not heard since the restart'),
      standings[a.standing] && h('b', standings[a.standing]),
      location && h('span', 'at ', h('span.position', `${location.lat.toFixed(5)}, ${location.lon.toFixed(5)}`), ' (', clock(a.located_at), ')'),
      acknowledged && h('span', 'acknowledged by ', name(acknowledged.by))),
    h('span.buttons',
      !acknowledged && action('Acknowledge', () => acknowledge(user), { key: 'acknowledge ' + user, style: 'first' }),
      action('Clear…', () => clear(a), { key: 'clear ' + user })));
}

// callAlarm is for a call that a plugin has made an emergency. Nobody has raised it, so there is nothing to acknowledge.
const callAlarm = c => h('div.emergency.acknowledged', { 'data-key': 'call ' + (c.group ?? c.parties.join()) },
  title(callName(c), ['call of ', person(c.changer ?? c.originator)]),
  h('span.facts', { 'aria-hidden': 'true' }, h('span', 'for ', h('b', age(c.since))), c.talker && h('span', name(c.talker), ' is talking')));

async function acknowledge(user) {
  await call('POST', at`/emergencies/${user}/acknowledge`);
  return ['The emergency of ', name(user), ' is acknowledged.'];
}

// clear asks again if the alarm changes while the reason is being typed, so that a new press is not cleared unseen.
async function clear(a, reason = '') {
  const form = await ask(['Clear the emergency of ', name(a.user), '?'], [
    reason && h('p.bad', { role: 'alert' }, 'The alarm changed while you were typing: they may have pressed again. It is not cleared yet.'),
    h('p', 'It ends for everyone, ', targets(a), '. The crew’s radios show your reason, and the journal keeps it.'),
    h('label', 'Reason', h('input', { name: 'reason', required: true, maxlength: maxReason, pattern: '.*\\S.*', autocomplete: 'off', value: reason })),
  ], 'Clear', true);
  if (!form) return null;
  const now = state.status.alarms.find(other => other.user === a.user);
  if (now && now.revision !== a.revision) return clear(now, form.get('reason'));
  await call('POST', at`/emergencies/${a.user}/clear`, { reason: form.get('reason') });
  return ['The emergency of ', name(a.user), ' is cleared.'];
}

// soundButton warns of blocked sound before there is an alarm to miss.
export const soundButton = () => h('button', { 'data-key': 'sound', class: soundBlocked() && 'blocked', onclick: testSound },
  soundBlocked() ? 'Sound is blocked: click here' : 'Test sound');
