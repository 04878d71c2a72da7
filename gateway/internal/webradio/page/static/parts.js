// The pieces of a radio's screen that the phone's page and the console's dispatcher share.
import { h } from './dom.js';

// name isolates other people's text, so that it cannot reorder what stands beside it.
export const name = text => h('bdi', text);
export const sentence = text => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? '' : '.');
const clock = time => new Date(time).toLocaleTimeString('en-GB');

// keyFace says what a channel's talk key shows: a mood for its colour, a headline, and a line below that.
export function keyFace(radio, channel) {
  if (radio.problem) return radio.starting ? ['wait', 'Switching on', radio.problem] : ['dead', 'No service', [sentence(radio.problem), ' Trying again.']];
  if (!channel) return ['dead', 'No voice group', 'You can still send texts, and be called.'];
  const { state, to = channel.id, reason, wasTalking } = radio.talk.status;
  const alone = channel.others === 0 && 'Nobody else is here.';
  switch (to === channel.id && state) {
    case 'asking': return ['wait', 'Connecting', 'What you say is kept.'];
    case 'queued': return ['wait', 'Wait', `Keep holding. You are number ${channel.position ?? 1} in the queue.`];
    case 'granted': return ['live', 'Talk now', alone];
    case 'warned': return ['ending', 'Finish now', 'Your time is nearly up.'];
    case 'failed': return ['refused', wasTalking ? 'Cut off' : 'Not sent', sentence(reason)];
  }
  if (channel.unusable) return ['dead', 'Cannot be used', channel.unusable];
  const track = radio.state.tracks.find(t => t?.channel === channel.id), talker = channel.floor === 'taken' && channel.talker || track?.talker;
  if (track || channel.floor === 'taken') return ['hearing', talker ? name(talker) : 'Somebody', 'is talking'];
  if (channel.call === 'calling' || channel.call === 'ringing') return ['wait', 'Calling', ''];
  if (radio.sound.microphoneProblem) return ['refused', 'Listening only', radio.sound.microphoneProblem];
  return ['idle', 'Hold to talk', alone || channel.others && `${channel.others} ${channel.others === 1 ? 'other is' : 'others are'} here.`];
}

// calls has a line for each call that waits for an answer, and for each private one.
export const calls = radio => radio.channels.filter(c => c.call === 'offered' || c.id.startsWith('@')).map(c => {
  const act = (label, verb) => h('button', { 'data-key': verb, onclick: () => radio.act(verb, { to: c.id }) }, label);
  return h('div.banner.call', { 'data-key': c.id }, c.call === 'offered' ?
    [h('p', h('strong', name(c.name)), ' is calling'), act('Answer', 'answer'), act('Reject', 'hangup')] :
    [h('p', 'Private call with ', h('strong', name(c.name))), act('Hang up', 'hangup')]);
});

// toAcknowledge has the oldest text whose sender waits to hear that it has been read.
export const toAcknowledge = radio => radio.texts.all.filter(t => t.wants_acknowledgement).slice(0, 1).map(t =>
  h('div.banner.ask', { 'data-key': t.id }, h('p', h('strong', name(t.from), ': '), name(t.text)),
    h('button', { onclick: () => radio.act('acknowledge', { message: t.id }) }, 'Acknowledge')));

const statuses = {
  'waiting': ['wait', 'Waiting for service'],
  'held': ['wait', 'Held until they are back'],
  'sent': ['wait', 'Sending'],
  'taken by the gateway': ['wait', 'Sent'],
  'delivered': ['good', 'Delivered'],
  'read': ['good', 'Read'],
  'unconfirmed': ['bad', 'Delivery not confirmed'],
  'not sent': ['bad', 'Not sent'],
  'expired': ['bad', 'Not delivered: they did not come back'],
  'not addressed': ['bad', 'Not delivered: the site does not say where they are'],
  'failed': ['bad', 'Not delivered: the site did not take it'],
  'undelivered': ['bad', 'Not delivered: a radio could not take it'],
  'prevented by the system': ['bad', 'Refused by the site’s policy'],
};

function delivery({ status, delivered, channel, reason }) {
  const [tone, words] = statuses[status] ?? ['wait', status];
  const reached = !channel.startsWith('@') && delivered && (tone === 'good' ? ` to ${delivered}` : `. It reached ${delivered}`);
  return h('p.delivery', { class: tone }, words, reached || '', reason && ['. ', sentence(reason)]);
}

// writing is the form for a text: its recipient, as a channel's id and name, and what has been typed.
export const writing = { to: undefined, text: '' };

export function texts(radio) {
  const { text_groups: groups = [], may_text: may } = radio.state ?? {};
  const others = radio.texts.all.map(t => ({ id: t.channel, name: t.name }));
  const choices = [...new Map([...groups, ...others, writing.to].filter(Boolean).map(c => [c.id, c])).values()];
  const to = writing.to ?? choices[0];
  const onsubmit = e => {
    e.preventDefault();
    const { text } = writing;
    writing.text = e.target.elements.text.value = '';
    radio.sendText(to.id, to.name, text);
  };
  return [
    may && to ? h('form.write', { onsubmit },
      h('select', { 'aria-label': 'Send to', value: to.id, onchange(e) { writing.to = choices.find(c => c.id === e.target.value); radio.onChange(); } },
        choices.map(c => h('option', { value: c.id, selected: c.id === to.id }, (c.id.startsWith('@') ? 'To ' : 'To group ') + c.name))),
      h('input', { name: 'text', 'aria-label': 'Text', required: true, pattern: '.*\\S.*', maxlength: 1000, autocomplete: 'off', enterkeyhint: 'send',
        value: writing.text, oninput(e) { writing.text = e.target.value; } }),
      h('button', 'Send')) :
      h('p.empty', may ? 'You have no text group. Choose a person to text.' : 'You cannot send texts.'),
    h('ul.texts', { 'aria-label': 'Texts, newest first' }, [...radio.texts.all].reverse().map(t => h('li', { 'data-key': t.id, class: !t.from && 'own' },
      h('p.about', h('strong', t.from ? name(t.from) : 'You'), t.from && t.channel.startsWith('@') ? ' to you' : [' to ', name(t.name)], h('time', clock(t.at))),
      h('p.words', { dir: 'auto' }, t.text),
      !t.from && delivery(t)))),
  ];
}

export const clips = ({ replay }, nameOf) => replay.clips.length === 0 ? h('p.empty', 'Nothing has been heard yet.') :
  h('ul.clips', replay.clips.map(clip => h('li', { 'data-key': clip.id },
    h('p', h('strong', name(clip.talker ?? 'Somebody')), !clip.channel.startsWith('@') && [' to ', name(nameOf(clip.channel))], clip.emergency && ', emergency',
      h('small', `${clock(clip.at)}, ${Math.max(1, Math.round(clip.sound.duration - .8))} s`)),
    h('button', { onclick: () => replay.playing === clip ? replay.stop() : replay.play(clip) }, replay.playing === clip ? 'Stop' : 'Play'))));
