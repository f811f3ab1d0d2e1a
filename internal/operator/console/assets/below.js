// The CDNs below a trigger's downstreams. To read them makes requests of other CDNs, so it is done seldom, and holds up nothing else.

import * as api from './api.js';
import { badge, count, el, having, span } from './dom.js';

const every = 5000;
const isOpen = (/** @type {string} */ state) => ['pending', 'active', 'cancelling'].includes(state);

/** The trigger that was last asked about, as it was then. */
let askedFor = '', againAt = 0, reading = false;

/** @type {{id: string, tree: api.Tree | string}} */
let last = { id: '', tree: '' };

/**
 * Returns the last tree of a trigger, or why there is none, and reads it again if that is due.
 * @param {api.Trigger} t @param {() => void} arrived
 */
export function treeOf(t, arrived) {
  const version = `${t.id} ${t.state}`;
  if (!reading && (version !== askedFor || Date.now() >= againAt)) {
    [askedFor, reading] = [version, true];
    api.tree(t.id).catch((error) => `The CDNs further down could not be read: ${error instanceof api.Refusal ? error.message : 'tcdn does not answer'}.`).then((tree) => {
      const settled = !isOpen(t.state) && typeof tree !== 'string' && !tree.partial;
      [last, reading, againAt] = [{ id: t.id, tree }, false, settled ? Infinity : Date.now() + every];
      arrived();
    });
  }
  return last.id === t.id ? last.tree : 'The CDNs further down are being read.';
}

/** @param {api.Tree} cdn @returns {HTMLElement} */
function branch(cdn) {
  const time = `${isOpen(cdn.state) ? 'for' : 'after'} ${span(cdn.seconds * 1000)}`;
  const node = el('li',
    el('p', el('b', cdn.name || 'lists or metadata'), el('span.pid', cdn.pid), cdn.skipped ? el('span.badge.idle', 'skipped') : badge(cdn.state),
      cdn.joined && el('span.badge.idle', 'joined'), el('span.dim', time, cdn.merged && ', merged with other triggers'), el('span', cdn.reason)),
    ...(cdn.errors ?? []).map((e) => el('div.errors', el('p', el('code', e.code), `at ${e.cdn}: ${e.description}`))),
    (cdn['more-errors'] ?? 0) > 0 && el('p.dim', `And ${count(cdn['more-errors'] ?? 0, 'more error')}.`),
    ...below(cdn));
  return having(node, { 'data-cdn': cdn.pid });
}

/** @param {api.Tree | undefined} cdn */
export function below(cdn) {
  return [cdn?.unseen && el('p.unseen', el('span.held', `CDNs below it may be missing: ${cdn.unseen}`)), cdn?.downstreams && el('ul.tree', ...cdn.downstreams.map(branch))];
}
