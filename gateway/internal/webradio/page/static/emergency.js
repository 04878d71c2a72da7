// The emergency key, and the emergencies on the phone's screen.
import { $, h } from './dom.js';
import { name, sentence } from './parts.js';

const holdFor = 1500; // ms; radio.css fills the key in the same time

// confirm asks in the page, since the browser's own question would stop the radio.
export function confirm(question, verb, then) {
  const dialog = $('question');
  dialog.replaceChildren(h('h2', { id: 'question-title' }, question), h('div',
    h('button', { onclick: () => dialog.close() }, 'Go back'),
    h('button.danger', { onclick() { dialog.close(); then(); } }, verb)));
  dialog.showModal();
}

// The key must be held, by a finger that stays on it. A screen reader cannot hold it, and is asked instead.
export function bindEmergencyKey(key, radio) {
  let timer;
  const stop = () => {
    clearTimeout(timer);
    timer = undefined;
    key.classList.remove('held');
  };
  const tooShort = () => {
    if (timer) radio()?.notify('No emergency was raised. Hold the key until it has filled.');
    stop();
  };
  key.onpointerdown = e => {
    if (e.button !== 0 || timer) return;
    if (key.hasPointerCapture(e.pointerId)) key.releasePointerCapture(e.pointerId); // or else a finger could not leave it
    key.classList.add('held');
    timer = setTimeout(() => { stop(); radio()?.raise(); }, holdFor);
  };
  key.onpointerup = key.onpointercancel = key.onpointerleave = tooShort;
  key.oncontextmenu = e => e.preventDefault();
  key.onclick = e => e.detail === 0 && !e.pointerType && confirm('Raise an emergency?', 'Raise it', () => radio()?.raise());
}

const standings = {
  pending: () => ['Pending', 'The site has not confirmed it yet. The radio keeps trying.'],
  confirmed: () => ['Confirmed', 'The site has it. No dispatcher has acknowledged it yet.'],
  acknowledged: e => ['Acknowledged', ['By ', name(e.by ?? 'a dispatcher'), '.']],
  refused: () => ['Refused', 'Nobody has been told.'],
};

const where = e => e.channel.startsWith('@') ? ['Private, with ', name(e.name)] : ['Group ', name(e.name)];
const position = ({ lat, lon }) => `${lat.toFixed(5)}, ${lon.toFixed(5)}`;

export const emergencies = radio => radio.emergencies.map(e => {
  const end = (label, question) => h('button', { disabled: e.cancelling, onclick: () => confirm(question, 'End it', () => radio.cancel(e)) }, e.cancelling ? 'Ending' : label);
  if (!e.own) {
    return h('div.banner.emergency', { 'data-key': e.user + e.channel },
      h('p', h('strong', 'Emergency: ', name(e.user)), h('small', where(e), e.location && `, at ${position(e.location)}`, e.state === 'acknowledged' && ', acknowledged')),
      radio.state.may_cancel_any && end('End', ['End the emergency of ', name(e.user), '?']));
  }
  const [title, detail] = standings[e.state](e);
  return h('div.banner.emergency.own', { 'data-key': e.channel, class: e.state },
    h('p', h('strong', 'Your emergency: ', title),
      h('small', e.reason && sentence(e.reason) + ' ', detail, e.state !== 'refused' && (e.location ? ' It has your location.' : ' It has no location: say where you are.'))),
    e.state === 'refused' ? h('button', { onclick: () => radio.cancel(e) }, 'Close') : end('End', 'End your emergency?'));
});
