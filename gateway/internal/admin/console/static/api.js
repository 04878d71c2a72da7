// The gateway's API (docs/operators/api.md). The token lasts as long as the tab.
import { followEvents } from './events.js';

export const token = {
  get: () => sessionStorage.getItem('token'),
  set: value => value ? sessionStorage.setItem('token', value) : sessionStorage.removeItem('token'),
};

async function open(method, path, body, signal) {
  const response = await fetch('api/v1' + path, {
    method, signal, headers: { Authorization: 'Bearer ' + token.get() },
    body: body?.constructor === Object ? JSON.stringify(body) : body,
  }).catch(() => { throw new Error('The gateway did not answer. If this was a change, the audit log will show whether it was made.'); });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw Object.assign(new Error(answer.error ?? `the gateway answered ${response.status}`), { status: response.status });
}

export async function call(method, path, body) {
  const response = await open(method, path, body);
  return response.status === 204 ? null : response.json();
}

const query = values => '?' + new URLSearchParams(Object.entries(values).filter(([, value]) => value !== undefined));

export const get = (path, values = {}) => call('GET', path + query(values));

// at`/users/${id}` escapes what it puts into a path.
export const at = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export async function download(method, path, values) {
  const response = await open(method, path + query(values));
  const link = document.createElement('a');
  link.download = /filename="(.*)"/.exec(response.headers.get('Content-Disposition'))[1];
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// follow gives each status to show, until the stream ends or signal aborts it.
export const follow = (show, signal) =>
  followEvents(signal => open('GET', '/events', undefined, signal), 5000, (name, data) => name === 'status' && show(data), signal);
