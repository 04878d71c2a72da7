// The radio's calls to the gateway. An error has a status if the gateway has refused, and none if it did not answer.
import { followEvents } from './events.js';

const answerWait = 4000;
const silence = 8000; // the gateway speaks each second, but TCP stalls for long on a poor link

export const randomText = () => Array.from(crypto.getRandomValues(new Uint8Array(20)), b => b.toString(16).padStart(2, '0')).join('');
export const pause = ms => new Promise(resume => setTimeout(resume, ms));

// A refusal that is final will not change if the request is repeated.
export const final = error => error.status < 500 && error.status !== 429;

const refusal = (status, answer) => Object.assign(new Error(answer.error ?? `The site answered ${status}.`), { status });

export class Link {
  #page = randomText();
  #began = Date.now();

  constructor(token) {
    this.token = token;
  }

  async #open(method, path, body, signal, take) {
    const response = await fetch(`radio/api/${path}?page=${this.#page}&began=${this.#began}${take ? '&take' : ''}`, {
      method, signal, body: body && JSON.stringify(body), headers: { Authorization: 'Bearer ' + this.token }, keepalive: method === 'DELETE',
    });
    if (response.ok) return response;
    throw refusal(response.status, await response.json().catch(() => ({})));
  }

  async call(method, path, body, wait = answerWait) {
    const late = new AbortController(), timer = setTimeout(() => late.abort(), wait);
    try {
      const response = await this.#open(method, path, body, late.signal);
      return response.status === 204 ? null : await response.json();
    } finally {
      clearTimeout(timer);
    }
  }

  // follow takes the radio over from another tab only if take is set, or else two tabs would take it from each other for ever.
  follow(take, onEvent, signal) {
    return followEvents(signal => this.#open('GET', 'events', undefined, signal, take), silence, (name, data) => {
      if (name === 'end') throw refusal(data.status, data);
      onEvent(name, data);
    }, signal);
  }
}

// signIn spends a code, and ends the session of oldToken. Asked again with the same token, it gives the same answer.
export async function signIn(code, token, oldToken) {
  for (let tries = 3; ; await pause(500)) {
    try {
      return await new Link(oldToken).call('POST', 'session', { code, token });
    } catch (error) {
      if (final(error) || --tries === 0) throw error;
    }
  }
}
