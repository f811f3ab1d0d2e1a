// Whether anything is wrong: the verdict, the notices, and what operators have done.

import { age, button, count, el, fold, number, show } from './dom.js';
import { behind, condition } from './peers.js';

/** @typedef {import('./api.js').Overview} Overview @typedef {import('./api.js').Replay} Replay */

// The share of the quota at which the shipped alert fires, too.
const nearlyFull = 0.8;

/** @param {Overview} o */
const fullness = (o) => (o.store?.quota ? o.store.bytes / o.store.quota : 0);

/** @param {string[]} names */
const some = (names) => names.slice(0, 3).join(', ') + (names.length > 3 ? ` and ${count(names.length - 3, 'other')}` : '');

/**
 * A sentence for each thing that is wrong, or one that says that nothing is.
 * @param {Overview} o @param {import('./api.js').Failures | undefined} f
 */
export function verdict(o, f) {
  const open = o.upstreams.reduce((sum, u) => sum + u.backlog, 0), all = [];
  const holding = o.downstreams.filter((d) => d.backlog > 0 && condition(d).tone !== 'good');
  const slow = o.downstreams.filter((d) => behind(d, o)), paused = o.downstreams.filter((d) => d['paused-since'] && d.backlog === 0);
  if (f?.count) {
    const where = some([...new Set(f.causes.map((c) => c.downstream))]);
    all.push({ tone: 'bad', words: `${f.partial ? 'Over ' : ''}${count(f.count, 'leg')} failed at ${where}.` });
  }
  if (o.reload?.refused) all.push({ tone: 'bad', words: 'A reload was refused.' });
  if (fullness(o) >= nearlyFull) all.push({ tone: 'bad', words: fullness(o) >= 1 ? 'The store is full.' : 'The store is nearly full.' });
  if (holding.length > 0) {
    all.push({ tone: 'bad', words: `${count(open, 'trigger')} open, held up by ${some(holding.map((d) => `${d.name} (${condition(d).words})`))}.` });
  } else if (slow.length > 0) {
    all.push({ tone: 'held', words: `${count(open, 'trigger')} open, some for over a minute at ${some(slow.map((d) => d.name))}.` });
  } else {
    all.push({ tone: open > 0 ? 'busy' : all.length > 0 || !f ? 'idle' : 'good', words: open > 0 ? `${count(open, 'trigger')} open.` : 'No trigger is open.' });
  }
  if (paused.length > 0) all.push({ tone: 'held', words: `Paused: ${some(paused.map((d) => d.name))}.` });
  return all;
}

/** @param {Replay} r */
const creating = (r) => r.state === 'selecting' || r.state === 'sending';

/** @param {Replay} r @param {((id: string) => void) | undefined} stop */
function replay(r, stop) {
  const ended = Object.entries(r.finished).sort().map(([state, n]) => `${number(n)} ${state}`);
  const skipped = Object.entries(r.skipped).sort().map(([reason, n]) => `${number(n)} skipped (${reason})`);
  const facts = r.state === 'selecting' ? ['reading the store'] : [
    `${number(r.created)} of ${number(r.selected)} sent again`, r.open > 0 && `${number(r.open)} open`, ...ended, ...skipped, r.state === 'stopped' && `stopped early ${r.error ?? ''}`,
  ];
  const tone = creating(r) || r.open > 0 ? 'busy' : r.finished.failed || r.state === 'stopped' ? 'bad' : 'good';
  return el(`p.notice.${tone}`, el('b', `${r.kind === 'retry' ? 'Retry' : 'Backfill'} at ${r.downstream}`), facts.filter(Boolean).join(', '),
    creating(r) && stop && el('span.end', button('Stop', `stop ${r.id}`, () => stop(r.id))));
}

/** @param {HTMLElement} part @param {Overview} o @param {Replay[]} replays @param {((id: string) => void) | undefined} stop */
export function drawNotices(part, o, replays, stop) {
  const percent = Math.floor(100 * fullness(o)), refused = o.reload?.refused ? o.reload : undefined;
  const recent = replays.filter((r) => creating(r) || r.open > 0 || Date.parse(o.now) - Date.parse(r.started) < 120e3).slice(0, 4);
  show(part, [percent, refused, recent, o.you], () => [
    refused && el('div.notice.bad', el('span', el('b', 'A reload was refused '), age(refused.at), ' ago, so the old config is in force.'),
      el('pre', refused.problems.slice(0, 5).join('\n'))),
    fullness(o) >= nearlyFull && el('p.notice.bad', el('b', `The store is at ${percent}% of limits.store.`), 'At 100%, new triggers are refused.'),
    ...recent.map((r) => replay(r, stop)),
  ]);
}

/** @param {HTMLElement} part @param {import('./api.js').Entry[]} entries @param {(() => void) | undefined} reload */
export function drawActions(part, entries, reload) {
  const line = (/** @type {import('./api.js').Entry} */ e) => el('tr', el('td.dim', age(e.at), ' ago'), el('td', el('b', e.who)),
    el('td', `${e.action} ${e.target ?? ''} `, el('span.dim', e.detail)));
  show(part, [entries, reload !== undefined], () => [
    reload && button('Reload the config', 'reload', reload),
    fold('audit', 'What operators have done', false, entries.length > 0 ? el('table.events', ...entries.map(line)) : el('p.dim', 'Nothing yet.')),
  ]);
}
