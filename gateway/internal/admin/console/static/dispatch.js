// The dispatcher: a radio in the console, as a user of the directory.
import { at, call } from './api.js';
import { h } from './dom.js';
import { radioIsOff } from './invite.js';
import { person } from './person.js';
import { plot } from './plot.js';
import { every, isAdmin, redraw, remote, state } from './state.js';
import { action, ask, clock, empty, name, panel } from './widgets.js';

let radio, parts, problem = '', user = localStorage.getItem('dispatcher') ?? '', allCallText = '';
const fetchAllCall = remote();

export const switchRadioOff = () => radio?.switchOff();

// The radio's modules are served only when the gateway has a radio.
let modules;
const load = () => modules ??= Promise.all(['link', 'parts', 'radio', 'talk'].map(file => import(`../radio/${file}.js`))).then(all => {
  parts = Object.assign({}, ...all);
  parts.bindKeys(() => radio?.on && location.hash === '#dispatch' ? radio : undefined);
  document.head.append(h('link', { rel: 'stylesheet', href: 'radio/parts.css' }));
}, error => {
  modules = undefined;
  throw error;
});

async function switchOn() {
  const context = new AudioContext(); // made during the click, or the browser would not let it sound
  try {
    await load();
    let kept = JSON.parse(sessionStorage.getItem('dispatcher')), replaces = false;
    if (kept?.user !== user) {
      if (!user) throw Object.assign(new Error('Type your own call sign first.'), { status: 400 });
      const { registered_from: onAir } = await call('GET', at`/users/${user}`);
      const warning = h('p', 'That radio would go off the air. If it is somebody else’s, cancel and use your own call sign.');
      if (onAir && !await ask([name(user), ' has a radio switched on. Replace it?'], warning, 'Replace', true)) return void context.close();
      const { invitations: [invitation] } = await call('POST', '/invitations', { users: [user], minutes: 1 }), token = parts.randomText();
      ({ replaces } = await parts.signIn(invitation.code, token, kept?.token));
      sessionStorage.setItem('dispatcher', JSON.stringify(kept = { user, token }));
    }
    localStorage.setItem('dispatcher', user);
    problem = '';
    radio = new parts.Radio({ ...kept, context, storage: sessionStorage, onChange: redraw });
    if (replaces) radio.notify(`This console replaces the device that ${user} had before, which is now signed out.`);
  } catch (error) {
    context.close();
    throw error;
  }
}

// dispatcherState is for the header, so that a radio without service shows on every page.
export function dispatcherState() {
  if (radio && !radio.on) {
    problem = radio.ended?.message ?? '';
    if (radio.ended?.status === 401) sessionStorage.removeItem('dispatcher');
    radio = undefined;
  }
  const trouble = problem || radio && !radio.starting && radio.problem && 'It has no service.';
  return trouble && h('p', h('strong', 'Dispatcher’s radio '), trouble);
}

export function dispatchPage() {
  const where = panel('Where the emergencies are', null, plot(state.status.alarms));
  if (!radio) return [h('div.column', panel('Dispatcher’s radio', null, signOn())), h('div.column', where)];
  radio.texts.markSeen();
  return [
    h('div.column',
      panel('Dispatcher’s radio', [h('span.quiet', 'as ', name(radio.user), '. Space talks on the outlined channel.'), h('div.buttons', h('button', { onclick: switchRadioOff }, 'Switch off'))],
        h('div.inside', { role: 'status' }, parts.calls(radio), parts.toAcknowledge(radio), radio.notice && h('p.banner', name(radio.notice))),
        h('div.channels', (radio.channels.length > 0 ? radio.channels : [undefined]).map(channel)), reach()),
      panel('Texts', null, h('div.inside', parts.texts(radio)))),
    h('div.column', where, allCall(), panel('Replay', null, h('div.inside', parts.clips(radio, id => radio.nameOf(id))))),
  ];
}

function signOn() {
  if (!state.status.radio) return radioIsOff();
  if (!isAdmin()) return empty('This token is read-only, and cannot talk.');
  return [
    h('form.toolbar', { onsubmit: e => e.preventDefault() },
      h('label', 'Your own call sign', h('input', { name: 'dispatcher', value: user, autocomplete: 'off', spellcheck: 'false', oninput(e) { user = e.target.value.trim(); } })),
      action('Switch on', switchOn, { style: 'primary' })),
    h('p.note.quiet', 'You hear and talk as that user of the roster, in their groups. This replaces any other radio that they have.'),
  ];
}

function channel(c) {
  const [mood, headline, detail] = parts.keyFace(radio, c), heard = !radio.muted.has(c?.id);
  return h('div.channel', { 'data-key': c?.id ?? 'none', class: c && c.id === radio.chosen && 'chosen' },
    c && h('div', h('button.person', { onclick: () => radio.choose(c.id) }, name(c.name)),
      !c.id.startsWith('@') && h('button', { 'aria-pressed': String(heard), onclick: () => radio.setListening(c.id, !heard) }, heard ? 'Listening' : 'Muted')),
    h('button', { 'data-talk': c?.id ?? '', class: mood, 'aria-label': c && 'Talk to ' + c.name }, h('span.headline', headline), h('span', detail || '')));
}

function reach() {
  const onsubmit = e => {
    e.preventDefault();
    const who = e.target.elements.who.value.trim();
    if (e.submitter.value === 'call') radio.act('call', { to: '@' + who });
    else parts.writing.to = { id: '@' + who, name: who };
    e.target.elements.who.blur(); // so that Space talks
    redraw();
  };
  return h('form.toolbar', { onsubmit },
    h('input', { name: 'who', 'aria-label': 'Call sign', placeholder: 'Call sign', required: true, autocomplete: 'off', spellcheck: 'false' }),
    h('button', { value: 'call' }, 'Call'), h('button', { value: 'text' }, 'Text'));
}

function allCall() {
  const path = at`/users/${radio.user}/all-call`, last = fetchAllCall(path, {}, every(1));
  async function send() {
    if (!await ask('Send this to everybody present?', h('p', name(allCallText)), 'Send')) return;
    await call('POST', path, { text: allCallText });
    allCallText = '';
  }
  const total = last && last.acknowledged.length + last.missing.length;
  return panel('All-call', h('span.quiet', 'to everybody present, to be acknowledged'),
    h('form.toolbar', { onsubmit: e => e.preventDefault() },
      h('input', { name: 'all-call', 'aria-label': 'All-call', maxlength: 300, autocomplete: 'off', value: allCallText, oninput(e) { allCallText = e.target.value; redraw(); } }),
      action('Send to all…', send, { style: 'danger', disabled: !allCallText.trim() })),
    last && [
      h('p.note', clock(last.sent_at), ' ', h('q', name(last.text))),
      h('div.toolbar', h('b', { class: last.missing.length > 0 ? 'bad' : 'good', role: 'status' }, `${last.acknowledged.length} of ${total} acknowledged`),
        last.missing.length > 0 && action('Send again', () => call('POST', path, { again: true }), { disabled: last.sending })),
      h('ul.rows.missing', { 'aria-label': 'Not acknowledged' }, last.missing.slice(0, 200).map(m =>
        h('li', { 'data-key': m.user }, h('div', person(m.user), h('span.quiet', m.status === 'delivered' ? 'delivered, not acknowledged' : m.status))))),
      last.missing.length > 200 && empty(`and ${last.missing.length - 200} more`),
    ]);
}
