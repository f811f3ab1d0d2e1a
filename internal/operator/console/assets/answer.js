// The answer for one URL: whether each downstream has purged it, and when.

import { badge, el, item, linked, moment } from './dom.js';

/** @param {import('./api.js').Outcome} o */
function outcome(o) {
  const by = o.item && o.trigger && el('p.dim', linked(el('a', `${o.retry ? 'repeated ' : ''}${o.action}`), { trigger: o.trigger }), ` from ${o.upstream} of `, item(o.item));
  return el('li', el('p', el('b', o.name), ' ', badge(o.state), ' ', o.at && moment(o.at)), by, ...(o.remarks ?? []).map((remark) => el('p', remark)));
}

/** @param {import('./api.js').Purged} a */
export function answerOf(a) {
  const maybe = a.maybe;
  return el('div.purged', el('p', el('span.item', a.url)), el(`p.answer.${a.state ?? 'idle'}`, a.text), el('ul', ...a.downstreams.map(outcome)),
    maybe && el('p', linked(el('a', `The ${maybe.action} of ${moment(maybe.created)}`), { trigger: maybe.id }), ' of ', item(maybe.item), ' may cover it. tcdn has not read what that stands for.'));
}

/**
 * How far a search has come or, once it is over, how far back there is anything to find.
 * @param {import('./api.js').Reach} reach @param {boolean} busy
 */
export function reachOf(reach, busy) {
  if (busy) return el('p.pages.dim', `Searching: ${(reach.searched ?? 0).toLocaleString('en')} triggers read${reach.reached ? `, back to ${moment(reach.reached)}` : ''}.`);
  if (!reach.horizon) return el('p.pages.dim', 'The history goes back to the first trigger of this store.');
  return el('p.pages', el(reach['before-horizon'] ? 'span.held' : 'span.dim', `The history goes back to ${moment(reach.horizon)}. Earlier triggers cannot be found.`));
}
