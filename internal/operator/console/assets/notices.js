// What has been done lately: reloads, retries and backfills, and the audit record.

import { creating } from './api.js';
import { age, button, count, el, fold, moment, number, show } from './dom.js';
import { placeName } from './failures.js';

/** @typedef {import('./api.js').Overview} Overview @typedef {import('./api.js').Replay} Replay */

// What has ended is shown for so long after it began.
const lately = 120e3;

/**
 * It is green only if it has sent all that was asked, and all of that is complete.
 * @param {Replay} r
 */
function toneOf(r) {
  if (creating(r) || r.open > 0) return 'busy';
  if (r.state !== 'done' || r['left-owed'] || r.horizon || r.finished.failed) return 'bad';
  return Object.keys(r.skipped).length === 0 && r.created > 0 && Object.keys(r.finished).join() === 'complete' ? 'good' : 'idle';
}

/** @param {Replay} r @param {((id: string) => unknown) | undefined} stop */
function replay(r, stop) {
  const ended = Object.entries(r.finished).sort().map(([state, n]) => `${number(n)} ${state}`);
  const skipped = Object.entries(r.skipped).sort().map(([reason, n]) => `${number(n)} skipped (${reason})`);
  const facts = r.state === 'selecting' ? ['reading the store'] : [
    `${number(r.created)} of ${number(r.selected)} sent again`, r.open > 0 && `${number(r.open)} open`, ...ended, ...skipped, r.state === 'stopped' && `stopped early ${r.error ?? ''}`,
  ];
  return el(`p.notice.${toneOf(r)}`, el('b', `${r.kind === 'retry' ? 'Retry' : 'Backfill'} at ${placeName(r.downstream)}`), facts.filter(Boolean).join(', '),
    !!r['left-owed'] && el('b', `It has left ${count(r['left-owed'], 'purge')} owed.`),
    r.horizon && el('b', `The history goes back only to ${moment(r.horizon)}, so earlier triggers are missing.`),
    creating(r) && stop && el('span.end', button('Stop', `stop ${r.id}`, () => stop(r.id))));
}

/** @param {import('./api.js').Reload} r */
function reloaded(r) {
  const [tone, what, so] = r.refused ? ['bad', 'A reload was refused ', ', so the old config is in force.'] : [r.problems.length > 0 ? 'held' : 'good', 'The config was reloaded ', '.'];
  return el(`div.notice.${tone}`, el('span', el('b', what), age(r.at), ` ago${so}`), r.problems.length > 0 && el('pre', r.problems.slice(0, 5).join('\n')));
}

/** @param {HTMLElement} part @param {Overview} o @param {Replay[]} replays @param {((id: string) => unknown) | undefined} stop */
export function drawNotices(part, o, replays, stop) {
  const isRecent = (/** @type {string} */ at) => Date.parse(o.now) - Date.parse(at) < lately;
  const reload = o.reload && (o.reload.refused || isRecent(o.reload.at)) ? o.reload : undefined;
  const recent = replays.filter((r) => creating(r) || r.open > 0 || isRecent(r.started)).slice(0, 4);
  show(part, [reload, recent, o.you], () => [reload && reloaded(reload), ...recent.map((r) => replay(r, stop))]);
}

/** @param {HTMLElement} part @param {import('./api.js').Entry[]} entries @param {(() => unknown) | undefined} reload */
export function drawActions(part, entries, reload) {
  const line = (/** @type {import('./api.js').Entry} */ e) => el('tr', el('td.dim', age(e.at), ' ago'), el('td', el('b', e.who)),
    el('td', `${e.action} ${e.target ?? ''} `, el('span.dim', e.detail)));
  show(part, [entries, reload !== undefined], () => [
    reload && button('Reload the config', 'reload', reload),
    fold('audit', 'What operators have done', false, entries.length > 0 ? el('table.events', ...entries.map(line)) : el('p.dim', 'Nothing yet.')),
  ]);
}
