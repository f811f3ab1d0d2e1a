// The list of triggers, and the search behind it.

import * as api from './api.js';
import { age, badge, chosen, el, everything, having, item, linked, number, show } from './dom.js';

const filters = Object.keys(everything).filter((name) => name !== 'below');

/** Reports whether the reader is looking for something. */
export const searching = () => filters.some((name) => chosen().has(name));

const pageSize = 30;
// The node bounds the work of one request. This many make one look.
const mostRequests = 40;

/**
 * Finds the page that the reader has chosen.
 * @param {() => boolean} wanted @returns {Promise<api.Page>}
 */
export async function findTriggers(wanted) {
  const query = new URLSearchParams([...chosen()].filter(([name]) => name === 'below' || filters.includes(name)));
  /** @type {api.Page} */
  let found = { triggers: [] };
  for (let i = 0; i < mostRequests && wanted(); i++) {
    query.set('limit', String(pageSize - found.triggers.length));
    const page = await api.search(query);
    found = { triggers: [...found.triggers, ...page.triggers], next: page.next };
    if (!page.next || found.triggers.length === pageSize) break;
    query.set('below', page.next);
  }
  return found;
}

const mostChips = 3, byUrgency = ['failed', 'cancelled', 'active', 'pending', 'processed', 'complete'];

/**
 * Many downstreams in one state are counted, not named.
 * @param {api.DownstreamState[]} all
 */
function chipsOf(all) {
  return byUrgency.flatMap((state) => {
    const some = all.filter((d) => d.state === state);
    if (some.length > mostChips) return [having(el(`span.chip.${state}`, `${number(some.length)} ${state}`), { title: some.map((d) => d.name).join(', ') })];
    return some.map((d) => having(el(`span.chip.${state}`, d.name || 'lists'), { title: `${state}${d.waiting ? `: ${d.waiting}` : ''}` }));
  });
}

/** @param {api.Summary} t @param {boolean} current */
function row(t, current) {
  const chips = chipsOf(t.downstreams), how = t.backfill ? 'backfilled ' : t['retry-of'] ? 'retried ' : (t.priority ?? 0) > 0 ? 'urgent ' : '';
  const node = el('a.row',
    el('p', badge(t.state), item(t.item), t.count > 1 && el('span.dim', `+${(t.count - 1).toLocaleString('en')}`)),
    el('p', el('span.dim', `${how}${t.action} from ${t.upstream}, `, age(t.created), ' ago'), el('span.end.chips', ...chips)));
  return having(linked(node, { trigger: t.id }), { 'data-key': t.id, 'aria-current': String(current) });
}

/** @param {api.Page} page */
function nothing(page) {
  if (page.next) return 'None of the triggers searched so far matches. There are older ones.';
  return searching() ? 'No trigger matches. Finished ones are kept for stale-resource-time.' : 'No triggers yet. Send one with tcdn purge URL.';
}

/** @param {HTMLElement} list @param {api.Page} page */
export function drawList(list, page) {
  show(list, [page, location.hash], () => [
    chosen().has('failed-at') && el('p.pages', `Failed at ${chosen().get('failed-at')}, and not retried`, linked(el('a.end', 'Show all'), everything)),
    ...page.triggers.map((t) => row(t, t.id === chosen().get('trigger'))),
    page.triggers.length === 0 && el('p.empty', nothing(page)),
    el('p.pages', chosen().has('below') && linked(el('a', '← Newest'), { below: '' }), page.next && linked(el('a.end', 'Older →'), { below: page.next })),
  ]);
}
