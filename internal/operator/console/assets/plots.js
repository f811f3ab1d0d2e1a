// Three small plots of the last hour: the backlog, how long legs take, and failures.

import { el, having, number, show, span } from './dom.js';

/** @typedef {import('./api.js').Sample} Sample */

const width = 240, height = 44;

/** @param {string} tag @param {Record<string, string>} attributes */
const svg = (tag, attributes) => having(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes);

/**
 * A sample with no value leaves a gap, and one that stands alone is a dot.
 * @param {string} title @param {string} tone @param {string} headline @param {Sample[]} samples
 * @param {(s: Sample) => number | undefined} value @param {(n: number) => string} write
 */
function plot(title, tone, headline, samples, value, write) {
  const end = Date.parse(samples.at(-1)?.at ?? '') || 0, period = Math.max(end - (Date.parse(samples[0]?.at ?? '') || 0), 60e3);
  const most = Math.max(0, ...samples.map((s) => value(s) ?? 0));
  const steps = samples.map((s, i) => {
    const n = value(s), joined = i > 0 && value(samples[i - 1]) !== undefined;
    if (n === undefined) return '';
    const x = width - (width * (end - Date.parse(s.at))) / period, y = height - (height * n) / (most || 1);
    return `${joined ? 'L' : 'M'}${x.toFixed(1)} ${y.toFixed(1)}${joined ? '' : 'h0'}`;
  });
  const picture = svg('svg', { viewBox: `-2 -2 ${width + 4} ${height + 4}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title}: at most ${write(most)}` });
  picture.append(svg('path', { class: 'axis', d: `M0 ${height}H${width}` }), svg('path', { d: steps.join('') }));
  const node = el(`div.panel.plot.${tone}`, el('p', el('span.dim', title), el('b.end', headline)), picture,
    el('p.dim', el('span', `${span(period)} ago`), el('span.end', `peak ${write(most)}`)));
  return having(node, { 'data-plot': title });
}

/** @param {HTMLElement} part @param {Sample[]} samples */
export function drawPlots(part, samples) {
  const seconds = (/** @type {number} */ n) => span(1000 * n);
  const latest = samples.filter((s) => s.p95).at(-1)?.p95, failed = samples.reduce((sum, s) => sum + s.failed, 0);
  show(part, [samples.length, samples.at(-1)], () => [
    plot('Open legs', 'busy', number(samples.at(-1)?.open ?? 0), samples, (s) => s.open, number),
    plot('Leg time, p95', 'busy', latest ? seconds(latest) : 'none yet', samples, (s) => s.p95, seconds),
    plot('Failed legs', failed > 0 ? 'bad' : 'idle', number(failed), samples, (s) => s.failed, (n) => `${number(n)} in 5 s`),
  ]);
}
