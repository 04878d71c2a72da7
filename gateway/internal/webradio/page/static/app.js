// The phone's page: switching on, and drawing the radio.
import { $, h, patch } from './dom.js';
import { bindEmergencyKey, confirm, emergencies } from './emergency.js';
import { Link, randomText, signIn } from './link.js';
import { keptPress } from './mayday.js';
import { calls, clips, keyFace, name, sentence, texts, toAcknowledge, writing } from './parts.js';
import { Radio } from './radio.js';
import { bindKeys } from './talk.js';

// The session is the user, their token, and the group that they chose last.
const session = {
  get: () => JSON.parse(localStorage.getItem('session')),
  set: value => localStorage.setItem('session', JSON.stringify(value)),
};

let radio, panel = '', code = '', problem = '', busy = false, due = false;
let newToken = randomText(); // for the next code, and the same for each try at it

function redraw() {
  if (due) return;
  due = true;
  queueMicrotask(() => { due = false; draw(); });
}

async function switchOn(e) {
  e.preventDefault();
  if (busy) return;
  const context = new AudioContext(); // made during the tap, or a phone would not let it sound
  let signedIn;
  [busy, problem] = [true, ''];
  redraw();
  try {
    if (code) {
      signedIn = await signIn(code, newToken, session.get()?.token);
      session.set({ user: signedIn.user, token: newToken });
      [code, newToken] = ['', randomText()];
    }
    radio = new Radio({ ...session.get(), context, storage: localStorage, onChange: redraw });
    if (signedIn?.replaces) radio.notify('This device replaces the one that you had before, which is now signed out.');
  } catch (error) {
    problem = error.status ? sentence(error.message) : 'The site does not answer. Is the phone on its network?';
    if (error.status) newToken = randomText();
    context.close();
  }
  [busy, panel] = [false, ''];
  redraw();
}

function signOut() {
  new Link(session.get().token).call('DELETE', 'session').catch(() => {}); // the token is forgotten anyway
  radio?.switchOff();
  session.set(null);
  sessionStorage.clear();
  redraw();
}

function startPage() {
  const user = session.get()?.user;
  return h('form', { onsubmit: switchOn },
    h('h1', h('img', { src: 'radio/icon.svg', alt: '' }), 'Radio'),
    problem && h('p.banner.problem', { role: 'alert' }, problem),
    keptPress(localStorage, session.get()?.token) && h('p.banner.problem', { role: 'alert' }, 'Your emergency was not confirmed. Switch on to send it.'),
    !isSecureContext && h('p.banner.problem', 'This page needs an address that begins with https.'),
    h('label', user ? h('span', 'This is the radio of ', h('strong', name(user)), '. To be somebody else, type their code.') : 'Type the code from your invitation.',
      h('input', { 'data-key': 'code', 'aria-label': 'Code', value: code, required: !user, placeholder: 'XXXX-XXXX-XXXX', maxlength: 40,
        autocomplete: 'off', autocapitalize: 'characters', spellcheck: 'false', oninput(e) { code = e.target.value.trim(); } })),
    h('button.big', { 'aria-busy': busy && 'true' }, 'Switch on'),
    h('p', 'Allow the microphone and your location. The radio works only while this page is on the screen.'),
    h('p', h('a', { href: 'ca.crt' }, 'Install the site’s certificate'), ' to be rid of the browser’s warning.'));
}

function show(next) {
  panel = panel === next ? '' : next;
  radio.showPeople(panel === 'People' && radio.home || '');
  redraw();
}

function reach(verb, who) {
  if (verb === 'call') radio.act('call', { to: '@' + who });
  else writing.to = { id: '@' + who, name: who };
  show(verb === 'call' ? '' : 'Texts');
}

function people() {
  const { people } = radio.state ?? {}, group = radio.channel(radio.home);
  const buttons = who => [h('button', { onclick: () => reach('call', who) }, 'Call'), radio.state.may_text && h('button', { onclick: () => reach('text', who) }, 'Text')];
  const unnamed = people && !people.more && (group?.others ?? 0) - people.names.length;
  return [
    group && h('h2', 'Here in the group ', name(group.name)),
    h('ul.people', people?.names.map(who => h('li', { 'data-key': who }, h('p', h('strong', name(who))), buttons(who)))),
    group?.others === 0 && h('p.empty', 'Nobody else is here.'),
    unnamed > 0 && h('p.empty', `${unnamed} more, whose names you are not shown.`),
    people?.more && h('p.empty', 'The list is cut short.'),
    h('form.write', { onsubmit(e) { e.preventDefault(); reach(e.submitter.value, e.target.elements.who.value.trim()); } },
      h('input', { name: 'who', 'aria-label': 'Call sign', placeholder: 'Call sign', required: true, autocomplete: 'off', autocapitalize: 'none', spellcheck: 'false' }),
      h('button', { value: 'call' }, 'Call'), h('button', { value: 'text' }, 'Text')),
  ];
}

const dark = () => getComputedStyle(document.documentElement).colorScheme === 'dark';

function setTheme(theme) {
  localStorage.setItem('theme', document.documentElement.dataset.theme = theme);
  redraw();
}

const more = () => [
  h('h2', 'Groups that you hear'),
  h('ul', radio.channels.filter(c => !c.id.startsWith('@')).map(c => h('li', { 'data-key': c.id }, h('p', h('strong', name(c.name))),
    h('button', { role: 'switch', 'aria-label': 'Hear ' + c.name, 'aria-checked': String(!radio.muted.has(c.id)), disabled: c.id === radio.chosen,
      onclick: () => radio.setListening(c.id, radio.muted.has(c.id)) }, radio.muted.has(c.id) ? 'Muted' : 'Heard')))),
  h('p.empty', 'An emergency is heard in every group.'),
  h('div.row',
    h('button', { onclick: () => setTheme(dark() ? 'light' : 'dark') }, dark() ? 'Light' : 'Dark'),
    h('button', { onclick: () => confirm('Switch the radio off?', 'Switch off', () => radio.switchOff()) }, 'Switch off'),
    h('button', { onclick: () => confirm('Sign out? You will need a new invitation.', 'Sign out', signOut) }, 'Sign out')),
];

const panels = { People: people, Texts: () => texts(radio), Replay: () => clips(radio, id => radio.nameOf(id)), More: more };

function banners() {
  const unread = panel !== 'Texts' && radio.texts.all.filter(t => t.unread && !t.wants_acknowledgement).at(-1);
  return [
    calls(radio), toAcknowledge(radio),
    radio.silent && h('p.banner.problem', 'The browser has blocked the sound. Tap anywhere.'),
    !radio.screenStaysOn && h('p.banner', 'Keep the screen on: the browser will not do it for you.'),
    unread && h('div.banner.unread', { 'data-key': unread.id }, h('p', h('strong', name(unread.from), ': '), name(unread.text)), h('button', { onclick: () => show('Texts') }, 'Read')),
    radio.notice && h('p.banner', name(sentence(radio.notice))),
  ];
}

function channels() {
  const talker = c => c.id !== radio.chosen && radio.state.tracks.find(t => t?.channel === c.id);
  return radio.channels.length > 1 && radio.channels.map(c => h('button', {
    'data-key': c.id, 'aria-pressed': String(c.id === radio.chosen), class: talker(c) && 'hearing',
    onclick() {
      radio.choose(c.id);
      session.set({ ...session.get(), home: radio.home });
      if (panel === 'People') radio.showPeople(radio.home);
    },
  }, name(c.name), talker(c) ? h('small', name(talker(c).talker ?? 'talking')) : radio.muted.has(c.id) && h('small', 'muted')));
}

function draw() {
  if (radio && !radio.on) {
    problem = radio.ended?.message ?? '';
    if (radio.ended?.status === 401 && session.get()?.token === radio.token) session.set(null);
    radio = undefined;
    $('question').close();
  }
  $('start').hidden = Boolean(radio);
  $('radio').hidden = !radio;
  patch($('start'), !radio && startPage());
  document.title = !radio ? 'Radio' : `${radio.emergencies.length > 0 ? 'EMERGENCY · ' : ''}${radio.user} · Radio`;
  if (!radio) return;
  if (panel === 'Texts') radio.texts.markSeen();
  const channel = radio.channel(), [mood, headline, detail] = keyFace(radio, channel), dead = radio.problem && !radio.starting;
  $('radio').className = [panel && 'with-panel', dead && 'no-service'].filter(Boolean).join(' ');
  patch($('who'), h('strong', name(radio.user)), h('span', dead ? 'No service' : radio.problem ? 'Switching on' : 'On air'));
  patch($('emergencies'), emergencies(radio));
  patch($('banners'), banners());
  patch($('channels'), channels());
  patch($('panel'), panel && h('section', { 'data-key': panel, 'aria-label': panel }, panels[panel]()));
  $('talk').className = mood;
  $('talk').setAttribute('aria-pressed', String(radio.talk.down));
  $('talk').setAttribute('aria-label', `Talk${channel ? ' to ' + channel.name : ''}`);
  patch($('talk'), channel && h('span.to', name(channel.name)), h('span.headline', headline), h('span.detail', detail || ''));
  // A screen reader keeps quiet while the microphone is live. The tones say the same.
  patch($('spoken'), !radio.talk.down && mood !== 'idle' && [keyFace(radio, channel).slice(1).map(part => [part || '', ' '])]);
  patch($('tabs'), Object.keys(panels).map(label => h('button', { 'data-key': label, 'aria-pressed': String(panel === label), onclick: () => show(label) },
    label, label === 'Texts' && radio.texts.unread > 0 && h('b', { 'aria-label': `, ${radio.texts.unread} new` }, radio.texts.unread))));
}

// A code in the address is taken out of it at once, and is spent only by the tap.
function takeCode() {
  const given = new URLSearchParams(location.hash.slice(1)).get('code');
  if (given) {
    history.replaceState(null, '', location.pathname);
    code = given;
    radio?.switchOff();
  }
  redraw();
}

bindKeys(() => radio);
bindEmergencyKey($('emergency'), () => radio);
addEventListener('hashchange', takeCode);
document.documentElement.dataset.theme = localStorage.getItem('theme') ?? '';
takeCode();
