// The list of triggers, and the search behind it.

import { answerOf, reachOf } from './answer.js';
import * as api from './api.js';
import { age, badge, chosen, el, everything, having, item, linked, moment, number, show } from './dom.js';

const filters = Object.keys(everything).filter((name) => name !== 'below');

/** Reports whether the reader is looking for something. */
export const searching = () => filters.some((name) => chosen().has(name));

const pageSize = 30;

/** @typedef {{page: api.Page, answer?: api.Purged, progress?: api.Reach}} Found progress is there until the search is over. */

/**
 * Finds the page that the reader has chosen and, for a URL, its answer. The node bounds the work of one request, so that may take many.
 * @param {() => boolean} wanted @param {(soFar: Found) => void} news @returns {Promise<Found>}
 */
export async function findTriggers(wanted, news) {
  const query = new URLSearchParams([...chosen()].filter(([name]) => name === 'below' || filters.includes(name)));
  /** @type {Found} */
  const found = { page: { triggers: [] } };
  for (let searched = 0; wanted();) {
    query.set('limit', String(pageSize - found.page.triggers.length));
    const page = await api.search(query);
    found.page = { ...page, triggers: [...found.page.triggers, ...page.triggers] };
    if (!page.next || found.page.triggers.length === pageSize) break;
    query.set('below', page.next);
    news({ ...found, progress: { ...page, searched: searched += page.searched ?? 0 } });
  }
  if (query.get('q')?.includes('/') && !['state', 'waiting-for', 'failed-at', 'below'].some((name) => chosen().has(name))) {
    found.answer = await answerFor(query, wanted, (progress) => news({ ...found, progress }));
  }
  return found;
}

/**
 * Returns nothing if the search is not for a URL.
 * @param {URLSearchParams} search @param {() => boolean} wanted @param {(progress: api.Reach) => void} news
 */
async function answerFor(search, wanted, news) {
  const query = new URLSearchParams([['url', search.get('q') ?? ''], ...[...search].filter(([name]) => ['upstream', 'since', 'until'].includes(name))]);
  for (let searched = 0; wanted();) {
    const answer = await api.purged(query).catch((error) => { if (error.status !== 422) throw error; });
    if (!answer?.next) return answer ?? undefined;
    query.set('below', answer.next);
    query.set('found', answer.found.join(','));
    news({ ...answer, searched: searched += answer.searched ?? 0 });
  }
  return undefined;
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
  const chips = chipsOf(t.downstreams), how = t.backfill ? 'backfilled ' : t['retry-of'] ? 'retried ' : (t.priority ?? 0) > 0 && !t.takedown ? 'urgent ' : '';
  const remark = t.match === 'may-cover' ? ', not read, so it may cover the URL' : t.match === 'lists' ? ', which lists the URL' : '';
  const node = el('a.row',
    el('p', badge(t.state), item(t.item), t.count > 1 && el('span.dim', `+${(t.count - 1).toLocaleString('en')}`)),
    el('p', el('span.dim', `${how}${t.takedown ? 'takedown' : t.action} from ${t.upstream}, `, ...(t.gone ? [moment(t.created)] : [age(t.created), ' ago']), remark), el('span.end.chips', ...chips)));
  return having(linked(node, { trigger: t.id }), { 'data-key': t.id, 'aria-current': String(current) });
}

/** @param {HTMLElement} list @param {Found} found */
export function drawList(list, found) {
  const { page, answer, progress } = found;
  show(list, [found, location.hash], () => [
    answer && answerOf(answer),
    chosen().has('failed-at') && el('p.pages', `Failed at ${chosen().get('failed-at')}, and neither retried nor dismissed`, linked(el('a.end', 'Show all'), everything)),
    ...page.triggers.map((t) => row(t, t.id === chosen().get('trigger'))),
    page.triggers.length === 0 && !progress && el('p.empty', searching() ? 'No trigger matches.' : 'No triggers yet. Send one with tcdn purge URL.'),
    searching() && reachOf(progress ?? page, progress !== undefined),
    !progress && el('p.pages', chosen().has('below') && linked(el('a', '← Newest'), { below: '' }), page.next && linked(el('a.end', 'Older →'), { below: page.next })),
  ]);
}
