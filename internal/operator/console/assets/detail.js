// One trigger: whether it is done everywhere, and its tree.

import { badge, button, chosen, count, el, having, item, linked, show, span } from './dom.js';
import { drawTimeline, timeline } from './timeline.js';

/**
 * @typedef {import('./api.js').Trigger} Trigger
 * @typedef {{cancel: (id: string) => void, retry: (id: string, leg: number) => void}} Actions
 */

// A list longer than this is folded until the reader opens it.
const unfolded = 3;
/** @type {Set<string>} */
const opened = new Set();

/** @template T @param {string} key @param {import('./api.js').Some<T>} some @param {(one: T) => Node} draw */
function listing(key, some, draw) {
  const lines = some.first.map((one) => el('li', draw(one)));
  const hidden = some.count - some.first.length;
  if (some.count <= unfolded + 1) return el('ul.items', ...lines);
  const rest = el('details', el('summary', `${(some.count - unfolded).toLocaleString('en')} more`),
    el('ul.items', ...lines.slice(unfolded), hidden > 0 && el('li.dim', `Search for a URL to see any of the other ${hidden.toLocaleString('en')}.`)));
  rest.toggleAttribute('open', opened.has(key));
  rest.addEventListener('toggle', () => (rest.hasAttribute('open') ? opened.add(key) : opened.delete(key)));
  return el('div', el('ul.items', ...lines.slice(0, unfolded)), rest);
}

/** @param {string} key @param {import('./api.js').Fault[]} faults */
function errors(key, faults) {
  return [...new Set(faults.map((f) => f.cdn))].map((pid) => el('div.errors', el('p', 'Errors at ', el('b.pid', pid)),
    ...faults.map((f, i) => f.cdn === pid && el('div', el('p', el('code', f.code), f.description), listing(`${key} error ${i}`, f.items, item)))));
}

/** @param {Trigger} t */
function answer(t) {
  const names = (/** @type {string[]} */ ...states) => t.downstreams.filter((d) => states.includes(d.state)).map((d) => d.name || 'the lists or metadata').join(', ');
  const open = names('pending', 'active'), failed = names('failed');
  if (open) return `${t.state === 'cancelling' ? 'Stopping' : 'Not done everywhere'}: waiting for ${open}${failed && `; failed at ${failed}`}.`;
  switch (t.state) {
    case 'complete':
      if (t.downstreams.length === 0) return 'Complete: no downstream needed it.';
      return `${t.action === 'purge' ? 'Gone' : 'Done'} ${t['retry-of'] ? `at ${names('complete')}` : 'everywhere'}.`;
    case 'processed': return `Taken everywhere, but not confirmed by ${names('processed')}.`;
    case 'cancelled': return `Cancelled before it was done at ${names('cancelled')}.`;
  }
  if (failed) return `Failed at ${failed}.`;
  return t.legs.length > 0 ? 'Failed in part, at tcdn itself.' : 'Failed at tcdn itself; nothing was forwarded.';
}

/** @param {{before: import('./api.js').Item, after: import('./api.js').Item}} m */
function mapping(m) {
  if (m.before.text === m.after.text) return el('div', item(m.after), el('span.dim', ' unchanged'));
  return el('div', el('span.dim', item(m.before)), ' ', el('span.after', item(m.after)));
}

/** @param {Trigger} t @param {import('./api.js').Leg} l @param {Actions} act */
function leg(t, l, act) {
  const facts = [l.waiting, l.took && `after ${span(l.took * 1000)}`, l.objects !== undefined && count(l.objects, 'object'),
    l.batch && `merged with ${count(l.batch - 1, 'other')}`, l.replaced && 'replaced by a modification or a new config'].filter(Boolean).join(', ');
  const key = `${t.id} ${l.index}`;
  const node = el('li',
    el('p', having(el('b', l.name || 'lists or metadata'), { title: l.location ?? '' }), el('span.pid', l.pid), badge(l.state), el(l.waiting ? 'span' : 'span.dim', facts),
      el('span.end', l.retry && linked(el('a', 'See the retry'), { trigger: l.retry }), ' ',
        l['can-retry'] && button('Retry', `retry ${l.index}`, () => act.retry(t.id, l.index)))),
    listing(key, l.items, mapping),
    l.verified && el('p.verified', el(l.verified.stale > 0 ? 'span.held' : 'span.dim', `Read back: ${l.verified.fresh} fresh, ${l.verified.stale} stale, ${l.verified.unknown} unknown`)),
    l.caveat && el('p', el('span.held', `Not confirmed: ${l.caveat}`)),
    ...(l.widened ?? []).map((w) => el('p', el('span.held', `Widened at ${w['cdn-id']}: ${w.description}`))), ...errors(key, l.errors));
  return having(node, { 'data-leg': l.name });
}

/** @param {Trigger} t @param {Actions} act */
function trigger(t, act) {
  const facts = [t.dialect, t['cdn-path'] && `cdn-path ${t['cdn-path'].join(' › ')}`, ...t.labels ?? [], ...t.extensions ?? []].filter(Boolean).join(' · ');
  const narrowed = t.items.count < t.count && chosen().has('q');
  return [
    el('p.title', el('h2', `${t.action} from ${t.upstream}`), badge(t.state),
      el('span.end', t['can-cancel'] && button('Cancel', 'cancel', () => act.cancel(t.id)))),
    el(`p.answer.${t.state}`, answer(t)),
    el('p.dim.facts', el('code', t.id), ` · ${facts}`, t['retry-of'] && ' · ', t['retry-of'] && linked(el('a', 'the trigger that it retries'), { trigger: t['retry-of'] })),
    el('h3', 'Tree'),
    narrowed && el('p.dim', `Only what matches the search is shown, of ${count(t.count, 'item')}.`),
    el('div.root', listing(t.id, t.items, item), ...errors(t.id, t.errors)),
    el('ul.tree', ...t.legs.map((l) => leg(t, l, act))),
    el('h3', 'Timeline'),
    timeline(t),
  ];
}

/** @param {HTMLElement} detail @param {Trigger | string} t or why there is none @param {Actions} act */
export function drawDetail(detail, t, act) {
  show(detail, t, () => (typeof t === 'string' ? [el('p.empty', t)] : trigger(t, act)));
  if (typeof t !== 'string') drawTimeline(detail, t);
}
