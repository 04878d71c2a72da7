// The frame: signing in, following the gateway, and what every page shows.
import { alarms, soundButton } from './alarms.js';
import { call, follow, get, token } from './api.js';
import { decisionsPage } from './decisions.js';
import { dispatchPage, dispatcherState, switchRadioOff } from './dispatch.js';
import { $, h, patch } from './dom.js';
import { invitePage } from './invite.js';
import { journalPage } from './journal.js';
import { livePage } from './live.js';
import { drawPerson, person } from './person.js';
import { policyPage } from './policy.js';
import { setSound } from './sound.js';
import { onRedraw, redraw, state } from './state.js';
import { visitorsPage } from './visitors.js';
import { action, ask, clock, sentence, sum } from './widgets.js';

const pages = { live: livePage, dispatch: dispatchPage, invite: invitePage, visitors: visitorsPage, policy: policyPage, decisions: decisionsPage, journal: journalPage };
const currentPage = () => Object.keys(pages).find(page => location.hash === '#' + page) ?? 'live';

let following, refusal = '';

async function signIn(secret) {
  signOut();
  token.set(secret);
  const { signal } = following = new AbortController();
  while (!signal.aborted) {
    try {
      if (!/^[!-~]+$/.test(secret)) return signOut('That is not a token.');
      state.session = await get('/session');
      await follow(take, signal);
    } catch (error) {
      if (error.status === 401 && !signal.aborted) return signOut('That token is wrong, or has been revoked.');
      state.problem = error.status ? sentence(error.message) + '. ' : '';
    }
    if (signal.aborted) return;
    state.connected = false;
    redraw();
    await new Promise(resume => setTimeout(resume, 1000));
  }
}

function signOut(why = '') {
  following?.abort();
  switchRadioOff();
  token.set(null);
  refusal = why;
  Object.assign(state, { session: null, status: null, connected: false, problem: '', rates: [] });
  document.querySelectorAll('dialog').forEach(dialog => dialog.close());
  redraw();
}

const chartSeconds = 60;
let counted; // the status from which the next rates are worked out

function take(status) {
  const seconds = state.connected && (Date.parse(status.time) - Date.parse(counted.time)) / 1000;
  if (seconds > 0.8) {
    const [now, before] = [status.traffic, counted.traffic];
    const change = key => (now[key] - before[key]) / seconds;
    const rate = part => Object.fromEntries(Object.entries(now[part]).map(([key, n]) => [key, (n - before[part][key]) / seconds]));
    const rates = { received: change('received'), sent: sum(Object.values(rate('sent'))) + change('broadcast'), dropped: rate('dropped') };
    state.rates = [...state.rates, rates].slice(-chartSeconds);
  }
  if (!state.connected || seconds > 0.8 || seconds < 0) counted = status;
  Object.assign(state, { status, connected: true, problem: '' });
  redraw();
}

async function changePeriod() {
  const form = await ask('Discovery period', [
    h('p', 'Handsets report once a period, and are dropped after three missed. A longer period saves their batteries; a shorter one shows sooner who is gone.'),
    h('label', 'Seconds', h('input', { name: 'seconds', type: 'number', min: 1, max: 1200, required: true, value: state.status.period_seconds })),
    h('p.quiet', 'It holds until the next reload or restart.'),
  ], 'Set period');
  if (!form) return null;
  await call('PUT', '/period', { seconds: Number(form.get('seconds')) });
  return 'Handsets are being told of the new period.';
}

async function reload() {
  if (!await ask('Reload the config?', h('p', 'The config, roster and plugins are read again. Calls go on, and a bad file changes nothing.'), 'Reload')) return null;
  await call('POST', '/reload');
  return 'The config is reloaded.';
}

const dark = () => getComputedStyle(document.documentElement).colorScheme === 'dark';

function setTheme(theme) {
  localStorage.setItem('theme', document.documentElement.dataset.theme = theme);
  redraw();
}

function header({ status, session, connected }) {
  return [
    h('div.brand', h('img', { src: 'console/icon.svg', alt: '' }), h('div', h('h1', status?.realm ?? 'iopsgw'),
      status && h('span.link', { class: connected ? 'good' : 'bad', title: `iopsgw ${status.version}` }, connected ? ['Live · ', clock(status.time)] : 'Not connected'))),
    status && h('nav', { 'aria-label': 'Pages' }, Object.keys(pages).map(page =>
      h('a', { href: '#' + page, 'aria-current': page === currentPage() && 'page' }, sentence(page)))),
    h('div.buttons',
      status && [soundButton(), action(`Period ${status.period_seconds} s`, changePeriod, { key: 'Period' }), action('Reload', reload)],
      h('button', { 'data-key': 'theme', onclick: () => setTheme(dark() ? 'light' : 'dark') }, dark() ? 'Light' : 'Dark'),
      session && h('button', { 'data-key': 'out', title: `Signed in as ${session.name}`, onclick: () => signOut() },
        session.role === 'admin' ? 'Sign out' : 'Read-only · Sign out')),
  ];
}

const lost = ({ status, problem }) =>
  h('p.lost', h('strong', 'No connection to the gateway.'), ' This is how things stood at ', clock(status.time), '. ', problem, 'Trying again…');

const signInPage = () => token.get() ? h('p.empty', state.problem, 'Connecting to the gateway…') :
  h('form.panel.signin', { onsubmit(e) { e.preventDefault(); signIn(e.target.elements.token.value.trim()); } },
    h('h2', 'Sign in'),
    h('label', 'Token', h('input', { name: 'token', type: 'password', required: true, autofocus: true, autocomplete: 'current-password' })),
    refusal && h('p.bad', { role: 'alert' }, refusal),
    h('button.primary', 'Sign in'),
    h('p.quiet', 'On the gateway, ', h('code', 'iopsgw console'), ' prints an address that signs you in.'));

onRedraw(() => {
  const { status } = state, page = currentPage();
  document.title = status ? `${status.emergencies ? 'EMERGENCY · ' : ''}${status.realm} · iopsgw` : 'iopsgw';
  document.body.classList.toggle('stale', Boolean(status) && !state.connected);
  patch($('header'), header(state));
  patch($('alarms'), status && [!state.connected && lost(state), alarms(status)]);
  setSound(status?.unacknowledged > 0);
  patch($('warnings'), dispatcherState(), status?.warnings.map(text => h('p', h('strong', 'Warning '), h('bdi', sentence(text)))));
  patch($('page'), status ? h('div.page', { 'data-key': page, class: page }, pages[page]()) : signInPage());
  if (status) drawPerson();
});

// A token in the address is taken out of it at once, and so out of the history and off the screen.
function route() {
  const secret = new URLSearchParams(location.hash.slice(1)).get('token');
  if (secret) history.replaceState(null, '', location.pathname);
  if (secret || token.get() && !following) signIn(secret ?? token.get());
  redraw();
}

addEventListener('hashchange', route);
addEventListener('keydown', e => {
  if (e.key === '/' && !e.target.matches('input') && $('search') && !document.querySelector('dialog[open]')) {
    e.preventDefault();
    $('search').focus();
  }
});
document.documentElement.dataset.theme = localStorage.getItem('theme') ?? '';
route();
