// Server-sent events, read with fetch, because EventSource can send no token.

// followEvents gives each event's name and data to take, until the stream ends or signal aborts it.
// The server speaks each second, so after silence milliseconds the link is dead, whatever TCP believes.
export async function followEvents(open, silence, take, signal) {
  const dead = new AbortController(), end = () => dead.abort();
  let timer = setTimeout(end, 2 * silence); // to connect takes several round trips
  signal.addEventListener('abort', end);
  try {
    const reader = (await open(dead.signal)).body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = '', chunk; !(chunk = await reader.read()).done;) {
      clearTimeout(timer);
      timer = setTimeout(end, silence);
      const events = (rest + chunk.value).split('\n\n');
      rest = events.pop();
      for (const event of events) {
        const [, name, data] = /(?:^|\n)event: ([^\n]*)\ndata: ([^\n]*)/.exec(event) ?? [];
        if (name) take(name, JSON.parse(data));
      }
    }
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', end);
    end();
  }
}
