// One trigger: whether it is done everywhere, and its tree.

import { below } from './below.js';
import { badge, button, chosen, count, el, fold, having, item, linked, moment, show, span } from './dom.js';
import { drawTimeline, timeline } from './timeline.js';

/**
 * @typedef {import('./api.js').Trigger} Trigger
 * @typedef {import('./api.js').Tree} Tree
 * @typedef {Partial<Pick<typeof import('./actions.js'), 'cancel' | 'retry' | 'dismiss' | 'saveReceipt'>>} Actions
 */

// A list longer than this is folded until the reader opens it.
const unfolded = 3;

/** @template T @param {string} key @param {import('./api.js').Some<T>} some @param {(one: T) => Node} draw */
function listing(key, some, draw) {
  const lines = some.first.map((one) => el('li', draw(one)));
  const hidden = some.count - some.first.length;
  if (some.count <= unfolded + 1) return el('ul.items', ...lines);
  const rest = fold(key, `${(some.count - unfolded).toLocaleString('en')} more`, false,
    el('ul.items', ...lines.slice(unfolded), hidden > 0 && el('li.dim', `Search for a URL to see any of the other ${hidden.toLocaleString('en')}.`)));
  return el('div', el('ul.items', ...lines.slice(0, unfolded)), rest);
}

/** @param {string} key @param {import('./api.js').Fault[]} faults */
function errors(key, faults) {
  return [...new Set(faults.map((f) => f.cdn))].map((pid) => el('div.errors', el('p', 'Errors at ', el('b.pid', pid)),
    ...faults.map((f, i) => f.cdn === pid && el('div', el('p', el('code', f.code), f.description), listing(`${key} error ${i}`, f.items, item)))));
}

/** @param {Trigger} t @param {boolean} masked is set for a reader who may not be shown the downstreams */
function answer(t, masked) {
  const names = (/** @type {string[]} */ ...states) => {
    const all = t.downstreams.filter((d) => states.includes(d.state)).map((d) => d.name || 'the lists or metadata');
    return all.length > 6 ? `${all.slice(0, 4).join(', ')} and ${all.length - 4} others` : all.join(', ');
  };
  if (t.legs.length === 0 && masked) return `This ${t.action} is ${t.state}.`;
  const open = names('pending', 'active'), failed = names('failed');
  if (open) return `${t.state === 'cancelling' ? 'Stopping' : 'Not done everywhere'}: waiting for ${open}${failed && `; failed at ${failed}`}.`;
  switch (t.state) {
    case 'complete':
      if (t.downstreams.length === 0) return 'Complete: no downstream needed it.';
      return `This ${t.takedown ? 'takedown was proved' : `${t.action} was carried out`} ${t['retry-of'] ? `at ${names('complete')}` : 'at each of its downstreams'}.`;
    case 'processed':
      if (t.downstreams.some((d) => d.joined) && t.downstreams.every((d) => d.state === 'complete' || d.joined)) return `Joined at ${names('processed')}: the outcome there is that of the same trigger, which came by another way.`;
      return `Taken everywhere, but not confirmed by ${names('processed')}.`;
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

/** @param {import('./api.js').Settlement} s */
function fate(s) {
  if (s.dismissed) return el('p.fate', 'Dismissed by ', el('b', s.dismissed.by), ` on ${moment(s.dismissed.at)}: `, el('q', s.dismissed.note));
  if (s['given-up']) return el('p.fate', `Given up. It will go again by itself when ${s['failed-at']} is back.`);
  return s['no-retry'] && el('p.fate', `It cannot be retried: ${s['no-retry']}.`);
}

/** @param {Trigger} t @param {string | undefined} place @param {string} key @param {Actions} act */
const dismissal = (t, place, key, act) => place && act.dismiss && button('Dismiss', `dismiss ${key}`, () => act.dismiss?.(t.id, place));

/** @param {Trigger} t @param {import('./api.js').Leg} l @param {Tree | string} tree @param {Actions} act */
function leg(t, l, tree, act) {
  // All the parts at a downstream have one tree, which the first of them shows.
  const first = typeof tree !== 'string' && t.legs.find((other) => other.name === l.name && !other.replaced) === l;
  const deeper = first ? below(tree.downstreams?.find((cdn) => (cdn.name ?? '') === l.name)) : [];
  const facts = [l.waiting, l.took && `after ${span(l.took * 1000)}`, l.objects !== undefined && count(l.objects, 'object'),
    l['part-items'] && `a part of ${count(l['part-items'], 'item')}`, l.batch && `merged with ${count(l.batch - 1, 'other')}`, l.replaced && 'replaced by a modification or a new config'].filter(Boolean).join(', ');
  const key = `${t.id} ${l.index}`;
  const node = el('li',
    el('p', having(el('b', l.name || 'lists or metadata'), { title: l.location ?? '' }), el('span.pid', l.pid), badge(l.state), l.joined && el('span.badge.idle', 'joined'),
      el(l.waiting ? 'span' : 'span.dim', facts),
      el('span.end', l.retry && linked(el('a', 'See the retry'), { trigger: l.retry }), ' ',
        l['can-retry'] && act.retry && button('Retry', `retry ${l.index}`, () => act.retry?.(t.id, l.index)), ' ', dismissal(t, l['failed-at'], String(l.index), act))),
    l.joined && el('p.joined', el('span', 'Not sent, since ', l['joined-trigger'] ? linked(el('a', 'the same trigger'), { trigger: l['joined-trigger'] }) : 'the same trigger', ' has come by another way.')),
    listing(key, l.items, mapping),
    l.verified && el('p.verified', el(l.verified.stale > 0 ? 'span.held' : 'span.dim', 
      `Read back: ${t.takedown ? `${l.verified.gone ?? 0} gone, ${l.verified.stale} still served` : `${l.verified.fresh} fresh, ${l.verified.stale} stale`}, ${l.verified.unknown} unknown`)),
    l.skipped && el('p', `Skipped: ${l.skipped}`),
    l.caveat && el('p', el('span.held', `Not confirmed: ${l.caveat}`)),
    ...(l.widened ?? []).map((w) => el('p', el('span.held', `Widened at ${w['cdn-id']}: ${w.description}`))), ...errors(key, l.errors), fate(l), ...deeper);
  return having(node, { 'data-leg': l.name });
}

/**
 * A trigger's own state must not be read as the answer for a URL that it is not known to cover.
 * @type {Record<string, string>}
 */
const doubts = { misses: 'It does not cover the URL that you searched for.', 'may-cover': 'It is not known whether it covers the URL that you searched for.' };

/** @param {Trigger} t @param {Tree | string} tree @param {Actions} act @param {boolean} masked */
function trigger(t, tree, act, masked) {
  // Of many legs, those that have gone well are folded.
  const well = t.legs.length > 6 ? t.legs.filter((l) => l.state === 'complete' || l.state === 'processed') : [], others = t.legs.filter((l) => !well.includes(l));
  const facts = [moment(t.created), t.dialect, t['cdn-path'] && `cdn-path ${t['cdn-path'].join(' › ')}`, ...t.labels ?? [], ...t.extensions ?? [],
    t.priority && `priority ${t.priority}`, t['callback-owed'] && 'its callback has not been taken yet', t.gone && 'it has expired, or its upstream has deleted it'].filter(Boolean).join(' · ');
  const narrowed = t.items.count < t.count && chosen().has('q');
  return [
    el('p.title', el('h2', `${t.takedown ? 'takedown' : t.action} from ${t.upstream}`), badge(t.state),
      el('span.end', t['can-cancel'] && act.cancel && button('Cancel the trigger', 'cancel', () => act.cancel?.(t.id)), ' ', linked(el('a', 'Close'), { trigger: '' }))),
    t.match && doubts[t.match] && el('p.answer.held', doubts[t.match]),
    el(`p.answer.${t.match && doubts[t.match] ? 'idle' : t.state}`, answer(t, masked)),
    el('p.dim.facts', el('code', t.id), ` · ${facts}`, t['retry-of'] && ' · ', t['retry-of'] && linked(el('a', 'the trigger that it repeats'), { trigger: t['retry-of'] })),
    act.saveReceipt && el('p.dim', 'Save its receipt as ', button('text', 'text receipt', () => act.saveReceipt?.(t.id, 'text')), ' ', button('JSON', 'JSON receipt', () => act.saveReceipt?.(t.id, 'json'))),
    ...(t.joiners ?? []).map((id) => el('p.dim.joiner', 'Joined by ', linked(el('a', id), { trigger: id }), ', which has come by another way.')),
    el('h3', 'Tree'),
    narrowed && el('p.dim', `Only what matches the search is shown, of ${count(t.count, 'item')}.`),
    el('div.root', listing(t.id, t.items, item), ...errors(t.id, t.errors), fate(t), dismissal(t, t['failed-at'], 'own', act)),
    el('ul.tree', ...others.map((l) => leg(t, l, tree, act))),
    well.length > 0 && fold(`${t.id} legs`, `${count(well.length, 'leg')} that went well`, false, el('ul.tree', ...well.map((l) => leg(t, l, tree, act)))),
    typeof tree === 'string' ? tree && el('p.partial', el('span.held', tree)) : tree.partial && el('p.partial', el('span.held', 'The tree is not whole: CDNs further down may be missing.')),
    well.length > 0 ? fold(`${t.id} timeline`, 'Timeline', false, timeline(t)) : el('div', el('h3', 'Timeline'), timeline(t)),
  ];
}

/** @param {HTMLElement} detail @param {Trigger | string} t or why there is none @param {Tree | string} tree likewise @param {Actions} act @param {boolean} masked */
export function drawDetail(detail, t, tree, act, masked) {
  show(detail, [t, tree, Object.keys(act)], () => (typeof t === 'string' ? [el('p.empty', t)] : trigger(t, tree, act, masked)));
  if (typeof t !== 'string') drawTimeline(detail, t);
}
