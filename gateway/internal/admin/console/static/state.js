// What every part of the console shares, and how it asks to be drawn again.
import { get } from './api.js';

export const state = {
  session: null, // who is signed in
  status: null,
  connected: false,
  problem: '', // why the gateway has turned the console away, if it has
  rates: [], // traffic per second, oldest first
};

export const isAdmin = () => state.session?.role === 'admin';

let draw, due = false;

export const onRedraw = f => { draw = f; };

export function redraw() {
  if (due) return;
  due = true;
  queueMicrotask(() => { due = false; draw(); });
}

let changes = 0;

// changed has everything fetched again, after an action.
export function changed() {
  changes++;
  redraw();
}

// remote returns a function that gives the latest answer from a path, undefined until there is one, or null if there is
// no such thing. It fetches again, one request at a time, when its arguments differ from the last.
// The stamp is whatever says that time has passed.
export function remote() {
  let asked, busy = false, answer;
  return (path, values, stamp) => {
    const question = JSON.stringify([path, values, stamp, changes, state.status.started_at]);
    if (question !== asked && !busy && state.connected) {
      asked = question;
      busy = true;
      get(path, values)
        .then(fresh => { answer = fresh; }, error => {
          if (error.status === 404) answer = null;
          else setTimeout(() => { asked = null; }, 1000);
        })
        .finally(() => { busy = false; redraw(); });
    }
    return answer;
  };
}

// every is a stamp that changes once in so many seconds.
export const every = seconds => Math.floor(Date.parse(state.status.time) / 1000 / seconds);
