// A trigger's timeline: a bar for each leg, and what happened when.

import { el, now, span } from './dom.js';

/** @typedef {import('./api.js').Trigger} Trigger */

/** @param {Trigger} t */
export function timeline(t) {
  const start = Date.parse(t.created);
  const lines = t.timeline.map((e) => el(`tr.${e.kind}`,
    el('td.dim', e === t.timeline[0] ? new Date(e.at).toLocaleTimeString() : `+${span(Date.parse(e.at) - start)}`),
    el('td', t.legs.find((l) => l.index === e.leg)?.name),
    el('td', e.text, e.until && el('span.dim', ` (at +${span(Date.parse(e.until) - start)})`))));
  return el('div', el('div.bars', ...t.legs.flatMap((l) => [el('span', l.name), el('div.track', el(`div.bar.${l.state}`))])), el('table.events', el('tbody', ...lines)));
}

/**
 * Sizes the bars, which grow while a leg is open.
 * @param {HTMLElement} detail @param {Trigger} t
 */
export function drawTimeline(detail, t) {
  const start = Date.parse(t.created);
  const at = (/** @type {number} */ leg, /** @type {string} */ kind) => Date.parse(t.timeline.find((e) => e.leg === leg && e.kind === kind)?.at ?? '');
  const stretches = t.legs.map((l) => [at(l.index, 'ready') || start, at(l.index, 'finished') || now()]);
  const whole = Math.max(1, ...stretches.map(([, to]) => to - start));
  detail.querySelectorAll('.bar').forEach((bar, i) => {
    const [from, to] = stretches[i];
    if (bar instanceof HTMLElement) Object.assign(bar.style, { left: `${(100 * (from - start)) / whole}%`, width: `${(100 * (to - from)) / whole}%` });
  });
}
