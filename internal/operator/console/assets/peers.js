// Downstreams, upstreams and replicas. Those that need a look come first, and the others fold away.

import { age, button, count, el, everything, fold, having, linked, number, show } from './dom.js';

/**
 * @typedef {import('./api.js').Overview} Overview @typedef {import('./api.js').Downstream} Downstream
 * @typedef {(name: string, verb: 'pause' | 'resume') => unknown} Act
 */

// So many peers are shown unfolded.
const few = 5;

/** @param {import('./api.js').Peer} p */
const keepsUp = (p) => p.health.tone === 'good' || p.health.tone === 'busy';

/** @param {import('./api.js').Peer} p */
const health = (p) => el(`span.badge.${p.health.tone}`, p.health.words);

/** @param {import('./api.js').Peer} p @param {string} noun @param {Record<string, string>} filter */
function backlog(p, noun, filter) {
  if (!p.oldest) return el('span.dim', 'no backlog');
  const link = linked(el('a', count(p.backlog, noun)), { ...everything, ...filter });
  return el('span', having(link, { 'data-key': `backlog ${noun} ${p.name}` }), ', oldest ', age(p.oldest));
}

/** @param {import('./api.js').Upstream} u */
function upstream(u) {
  const row = el(`div.peer.${u.health.tone}`, having(el('b', u.name), { title: [u.pid, ...u.hosts].join('\n') }), health(u),
    backlog(u, 'open trigger', { upstream: u.name, state: 'pending,active,cancelling' }),
    !!u['daily-items'] && el('span.dim', `${number(u['items-today'] ?? 0)} of ${count(u['daily-items'], 'item')} today`), el('span.dim.end', `${number(u.total)} accepted`));
  return having(row, { 'data-upstream': u.name });
}

/** @param {Downstream} d @param {Act | undefined} act */
function downstream(d, act) {
  const { tone } = d.health;
  const paused = d['paused-since'], shut = d['shut-until'], verb = paused ? 'Resume' : 'Pause';
  const row = el(`div.peer.${tone}`,
    having(el('b', d.name), { title: d.pid }), el('span.dim', d.kind + (d.after ? `, after ${d.after.join(', ')}` : '')),
    health(d), keepsUp(d) && el('span.dim', `breaker ${d.breaker}`), backlog(d, 'open leg', { 'waiting-for': d.name }),
    paused ? el('span.held', 'paused for ', age(paused)) : d.trouble && el(`span.${tone}`, d.trouble, shut && '; next try in ', shut && age(shut)),
    el('span.dim.end', `${number(d.total)} finished`),
    act && having(button(verb, `lane ${d.name}`, () => act(d.name, paused ? 'resume' : 'pause')), { 'aria-label': `${verb} ${d.name}` }));
  return having(row, { 'data-downstream': d.name });
}

/**
 * Rows are drawn singly, so that a busy one does not disturb a click on another.
 * @template {import('./api.js').Peer} P
 * @param {Element} part @param {string} noun @param {P[]} all @param {(p: P) => Node} draw
 */
function drawGroup(part, noun, all, draw) {
  const picked = all.filter((p) => !keepsUp(p)).sort((a, b) => (a.oldest ?? '~').localeCompare(b.oldest ?? '~')), rest = all.filter(keepsUp);
  const slots = (/** @type {P[]} */ peers) => peers.map(() => el('div.slot'));
  show(part, [picked.length, rest.length], () => all.length === 0 ? [] : [
    el('h3', `${noun}s`),
    ...slots(picked.slice(0, few)),
    picked.length > few && fold(`${noun} more`, `${number(picked.length - few)} more like these`, false, ...slots(picked.slice(few))),
    rest.length > 0 && fold(noun, `${count(rest.length, noun)} keeping up`, all.length <= few, ...slots(rest)),
  ]);
  const order = [...picked, ...rest];
  part.querySelectorAll('.slot').forEach((slot, i) => show(slot, order[i], () => [draw(order[i])]));
}

/** @param {import('./api.js').Replica} r */
function replica(r) {
  const tone = r.refused || r['left-out'] ? 'bad' : r.behind || r.silent ? 'held' : 'good';
  return having(el(`div.peer.${tone}`, el('b', r.name || `number ${r.id}`), r.this && el('span.dim', 'this one'), having(el('span.dim', r.version.split(' ')[0]), { title: r.version }),
    having(el('code', r.digest), { title: 'The digest of its config' }), el(`span.${tone}`, r.condition)), { 'data-replica': String(r.id) });
}

/** @param {HTMLElement} part @param {Overview} o @param {Act | undefined} act */
export function drawPeers(part, o, act) {
  show(part, o.you, () => [el('div'), el('div'), el('div')]);
  drawGroup(part.children[0], 'downstream', o.downstreams, (d) => downstream(d, act));
  drawGroup(part.children[1], 'upstream', o.upstreams, upstream);
  const replicas = (o.replicas ?? []).filter((r) => r.id !== 0); // On a file there is one, with no ID.
  show(part.children[2], replicas, () => replicas.length === 0 ? [] : [el('h3', 'replicas'), ...replicas.map(replica)]);
}
