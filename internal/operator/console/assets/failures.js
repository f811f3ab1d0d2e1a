// The legs that have failed and have been neither retried nor dismissed, by downstream and cause.

import { age, button, count, el, everything, fold, having, linked, number, show } from './dom.js';

/**
 * @typedef {import('./api.js').Cause} Cause
 * @typedef {Record<'retry' | 'dismiss', (causes: Cause[], legs: string) => Promise<boolean>>} Actions
 */

const few = 5;

/**
 * What the reader has ticked outlasts each new count.
 * @type {Set<string>}
 */
const ticked = new Set();

/** @param {Cause} c */
const keyOf = (c) => `${c.downstream} ${c.cause}`;

/**
 * The rest at a place has no key, and can be selected only with all the others there.
 * @param {Cause} c
 */
const isPicked = (c) => ticked.has(keyOf(c)) || ticked.has(keyOf({ ...c, cause: '' }));

const ownPlaces = new Map([['_lists', 'lists or metadata'], ['_tcdn', 'tcdn itself']]);

/** @param {string} name */
export const placeName = (name) => ownPlaces.get(name) ?? name;

/** @param {string} key @param {string} label @param {Cause[]} causes @param {() => void} redraw */
function box(key, label, causes, redraw) {
  const node = having(document.createElement('input'), { type: 'checkbox', 'aria-label': label, 'data-key': `tick ${key}` });
  node.checked = causes.every(isPicked);
  node.addEventListener('change', () => {
    causes.forEach((c) => (node.checked ? ticked.add(keyOf(c)) : [c, { ...c, cause: '' }].forEach((off) => ticked.delete(keyOf(off)))));
    redraw();
  });
  return node;
}

/** @param {Cause} c @param {Node | undefined} tick */
function row(c, tick) {
  const legs = linked(el('a', count(c.count, 'leg')), { ...everything, 'failed-at': c.downstream, cause: c.cause, trigger: '' });
  const node = el('div.cause', tick ?? el('span'),
    el('p', el('b', placeName(c.downstream)), legs, c.last && el('span.dim', `of ${count(c.upstreams, 'upstream')}, the last `, age(c.last), ' ago'),
      c.example && linked(el('a.end', 'Example'), { trigger: c.example })),
    having(el('p.why', c.code && el('code', c.code), c.description), { title: c.description }),
    !!c['given-up'] && el('p.fate', `${number(c['given-up'])} given up, and will go again by ${c['given-up'] === 1 ? 'itself' : 'themselves'} when ${c.downstream} is back.`),
    !!c.stuck && el('p.fate', `${number(c.stuck)} cannot be retried: ${c['no-retry']}.`));
  return having(node, { 'data-cause': c.downstream });
}

/** @param {HTMLElement} part @param {import('./api.js').Failures} f @param {Actions | undefined} act */
export function drawFailures(part, f, act) {
  const redraw = () => drawFailures(part, f, act);
  // A tick must not outlast its row, or it would select a later failure.
  for (const key of ticked) if (!f.causes.some((c) => keyOf(c) === key)) ticked.delete(key);
  const picked = f.causes.filter(isPicked), retryable = picked.filter((c) => c.count > (c.stuck ?? 0));
  /** @param {keyof Actions} action @param {string} verb @param {Cause[]} causes @param {(c: Cause) => number} legs */
  const offer = (action, verb, causes, legs) => {
    // A cause may have more legs among those that are not sorted, and they are taken too.
    const inexact = f.causes.some((rest) => !rest.cause && !causes.includes(rest) && causes.some((c) => c.downstream === rest.downstream));
    const taken = (inexact ? 'at least ' : '') + count(causes.reduce((sum, c) => sum + legs(c), 0), 'leg');
    const node = button(causes.length > 0 ? `${verb} ${taken}` : verb, `${action} selected`, async () => {
      if (await act?.[action](causes, taken)) ticked.clear();
    });
    node.toggleAttribute('disabled', causes.length === 0);
    return node;
  };
  part.hidden = f.count === 0;
  show(part, [f, picked.map(keyOf), act !== undefined], () => {
    const rows = f.causes.map((c) => row(c, act && box(keyOf(c), `Select ${c.code || 'everything'} at ${placeName(c.downstream)}`, [c], redraw)));
    return [
      el('p.title', act && box('all', 'Select every failure', f.causes, redraw), el('h2', `${number(f.count)} failed, and not retried`),
        act && el('span.end', offer('retry', 'Retry', retryable, (c) => c.count - (c.stuck ?? 0)), ' ', offer('dismiss', 'Dismiss', picked, (c) => c.count))),
      ...rows.slice(0, few),
      rows.length > few && fold('causes', `${count(rows.length - few, 'smaller cause')}`, false, ...rows.slice(few)),
    ];
  });
}
