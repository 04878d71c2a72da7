// Where the emergencies are, on a plain plot with a scale. It needs no map.
import { h } from './dom.js';
import { empty, name } from './widgets.js';

const width = 400, height = 280, margin = 50;
const metresPerDegree = 111_195, leastSpan = 100; // metres

// A step is 1, 2 or 5 times a power of ten.
function stepBelow(metres) {
  const power = 10 ** Math.floor(Math.log10(metres));
  return power * [5, 2, 1].find(n => n * power <= metres);
}

export function plot(alarms) {
  const located = alarms.filter(a => a.location), unlocated = alarms.filter(a => !a.location);
  const rest = unlocated.length > 0 && h('p.note.warn', 'No location: ', unlocated.map((a, i) => [i > 0 && ', ', name(a.user)]));
  if (located.length === 0) return rest || empty('Nobody is in an emergency.');

  // Metres east and north of the first. Over a site's few kilometres the earth is flat enough.
  const origin = located[0].location;
  const points = located.map(alarm => ({
    alarm,
    east: ((alarm.location.lon - origin.lon + 540) % 360 - 180) * metresPerDegree * Math.cos(origin.lat * Math.PI / 180),
    north: (alarm.location.lat - origin.lat) * metresPerDegree,
  }));
  const [easts, norths] = ['east', 'north'].map(axis => points.map(p => p[axis]));
  const span = values => Math.max(leastSpan, Math.max(...values) - Math.min(...values));
  const middle = values => (Math.max(...values) + Math.min(...values)) / 2;
  const scale = Math.min((width - 2 * margin) / span(easts), (height - 2 * margin) / span(norths)); // units to a metre
  const step = stepBelow(width / 4 / scale), bar = step * scale, label = step < 1000 ? `${step} m` : `${step / 1000} km`;
  const lines = (length, draw) => Array.from({ length: Math.floor(length / bar) + 1 }, (_, i) => draw(12 + i * bar)).join('');

  const placed = [];
  return [
    h('svg.plot', { viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': `Emergencies, with north at the top and squares of ${label}` },
      h('path.grid', { d: lines(width, x => `M${x},0V${height}`) + lines(height, y => `M0,${height - y}H${width}`) }),
      h('path.scale', { d: `M12,${height - 18}v6h${bar}v-6M${width - 20},44V22m-5,7l5,-7l5,7` }),
      h('text.scale', { x: 16, y: height - 20 }, label), h('text', { x: width - 20, y: 16, 'text-anchor': 'middle' }, 'N'),
      points.map(({ alarm, east, north }) => {
        const x = width / 2 + (east - middle(easts)) * scale, y = height / 2 - (north - middle(norths)) * scale;
        let line = y - 11; // names of those who are close together are stacked
        while (placed.some(p => Math.abs(p.x - x) < 70 && Math.abs(p.line - line) < 13)) line -= 13;
        placed.push({ x, line });
        return h('g', { 'data-key': alarm.user, class: alarm.acknowledged && 'acknowledged' },
          h('circle', { cx: x, cy: y, r: 6 }), h('text', { x, y: line, 'text-anchor': 'middle' }, alarm.user));
      })),
    rest,
  ];
}
