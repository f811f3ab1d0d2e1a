// The live picture: upstreams, tcdn, and downstreams with their lanes.

import { age, button, count, el, having, linked, show } from './dom.js';

/** @typedef {import('./api.js').Overview} Overview @typedef {import('./api.js').Downstream} Downstream */

/** @param {Downstream} d */
function condition(d) {
  if (d['paused-since']) return { tone: 'held', words: 'paused' };
  if (d.breaker !== 'closed') return { tone: 'bad', words: `breaker ${d.breaker}` };
  return d.trouble ? { tone: 'held', words: 'retrying' } : { tone: 'good', words: 'breaker closed' };
}

/**
 * One sentence on whether anything is held up, and by whom.
 * @param {Overview} o
 */
export function verdict(o) {
  const open = o.upstreams.reduce((sum, u) => sum + u.backlog, 0);
  const holding = o.downstreams.filter((d) => d.backlog > 0 && condition(d).tone !== 'good');
  const names = holding.slice(0, 3).map((d) => `${d.name} (${condition(d).words})`).join(', ') + (holding.length > 3 ? ' and others' : '');
  if (open === 0) return { tone: 'good', words: 'No trigger is open.' };
  return holding.length > 0
    ? { tone: 'bad', words: `${count(open, 'trigger')} open, held up by ${names}.` }
    : { tone: 'busy', words: `${count(open, 'trigger')} open; no downstream is in trouble.` };
}

/** @param {import('./api.js').Peer} p @param {string} noun @param {Record<string, string>} filter */
function backlog(p, noun, filter) {
  if (!p.oldest) return el('span.dim', 'no backlog');
  return el('span', having(linked(el('a', count(p.backlog, noun)), filter), { 'data-key': `backlog ${noun} ${p.name}` }), ', oldest ', age(p.oldest));
}

const everything = { q: '', upstream: '', state: '', 'waiting-for': '' };

/** @param {import('./api.js').Upstream} u */
function upstream(u) {
  const card = el(`div.peer.${u.backlog ? 'busy' : 'idle'}`,
    el('p', el('b', u.name), el('span.pid', u.pid), el('span.dim.end', `${u.total.toLocaleString('en')} accepted`)),
    el('p', backlog(u, 'open trigger', { ...everything, upstream: u.name, state: 'pending,active,cancelling' })));
  return having(card, { 'data-upstream': u.name, title: u.hosts.join('\n') });
}

/** @param {Downstream} d @param {(name: string, verb: 'pause' | 'resume') => void} act */
function downstream(d, act) {
  const { tone, words } = condition(d);
  const paused = d['paused-since'], shut = d['shut-until'];
  const toggle = button(paused ? 'Resume' : 'Pause', `lane ${d.name}`, () => act(d.name, paused ? 'resume' : 'pause'));
  const card = el(`div.peer.${tone === 'good' ? (d.backlog ? 'busy' : 'idle') : tone}`,
    el('p', el('b', d.name), el('span.pid', d.pid), el('span.dim', d.kind + (d.after ? `, after ${d.after.join(', ')}` : '')),
      el(`span.badge.end.${tone}`, words)),
    el('p', backlog(d, 'open leg', { ...everything, 'waiting-for': d.name }),
      paused ? el('span.held', 'for ', age(paused)) : d.trouble && el(`span.${tone}`, d.trouble, shut && '; next try in ', shut && age(shut)),
      el('span.dim.end', `${d.total.toLocaleString('en')} finished`), having(toggle, { 'aria-label': `${toggle.textContent} ${d.name}` })));
  return having(card, { 'data-downstream': d.name });
}

/**
 * Draws a line from each card to the hub, in the card's colour.
 * @param {HTMLElement} picture
 */
export function wire(picture) {
  const hub = picture.querySelector('.hub')?.getBoundingClientRect();
  if (!hub) return;
  const svg = (/** @type {string} */ tag) => document.createElementNS('http://www.w3.org/2000/svg', tag);
  const frame = picture.getBoundingClientRect(), wires = having(svg('svg'), { 'aria-hidden': 'true' });
  const middle = (/** @type {DOMRect} */ box) => box.top + box.height / 2 - frame.top;
  for (const card of picture.querySelectorAll('.peer')) {
    const box = card.getBoundingClientRect();
    const [from, to] = box.left < hub.left ? [box, hub] : [hub, box];
    const x1 = from.right - frame.left, x2 = to.left - frame.left, bend = (x1 + x2) / 2;
    wires.append(having(svg('path'), { class: card.classList[1], d: `M${x1} ${middle(from)}C${bend} ${middle(from)} ${bend} ${middle(to)} ${x2} ${middle(to)}` }));
  }
  picture.querySelector('svg')?.remove();
  picture.prepend(wires);
}

/** @param {HTMLElement} picture @param {Overview} o @param {(name: string, verb: 'pause' | 'resume') => void} act */
export function drawPicture(picture, o, act) {
  // Cards are redrawn singly, so that a busy one does not disturb a click on another.
  show(picture, [o.pid, o.upstreams.length, o.downstreams.length], () => [
    el('div.column.up', ...o.upstreams.map(() => el('div'))),
    el('div.hub', el('b', 'tcdn'), el('span.pid', o.pid)),
    el('div.column.down', ...o.downstreams.map(() => el('div'))),
  ]);
  picture.querySelectorAll('.up > div').forEach((slot, i) => show(slot, o.upstreams[i], () => [upstream(o.upstreams[i])]));
  picture.querySelectorAll('.down > div').forEach((slot, i) => show(slot, o.downstreams[i], () => [downstream(o.downstreams[i], act)]));
  wire(picture);
}
