// The legs that have failed and have not been retried, by downstream and cause.

import { age, button, count, el, everything, fold, having, linked, number, show } from './dom.js';

/** @typedef {import('./api.js').Cause} Cause @typedef {(causes: Cause[]) => Promise<boolean>} Retry */

const few = 5;

/** What the reader has ticked outlasts each new count. @type {Set<string>} */
const ticked = new Set();

/** @param {Cause} c */
const keyOf = (c) => `${c.downstream} ${c.cause}`;

/** @param {string} key @param {string} label @param {Cause[]} causes @param {() => void} redraw */
function box(key, label, causes, redraw) {
  const node = having(document.createElement('input'), { type: 'checkbox', 'aria-label': label, 'data-key': `tick ${key}` });
  node.checked = causes.every((c) => ticked.has(keyOf(c)));
  node.addEventListener('change', () => {
    causes.forEach((c) => (node.checked ? ticked.add(keyOf(c)) : ticked.delete(keyOf(c))));
    redraw();
  });
  return node;
}

/** @param {Cause} c @param {Node | undefined} tick */
function row(c, tick) {
  const legs = linked(el('a', count(c.count, 'leg')), { ...everything, 'failed-at': c.downstream, cause: c.cause, trigger: '' });
  const node = el('div.cause', tick ?? el('span'),
    el('p', el('b', c.downstream === '_lists' ? 'lists or metadata' : c.downstream), legs,
      el('span.dim', `of ${count(c.upstreams, 'upstream')}, the last `, age(c.last), ' ago'), linked(el('a.end', 'Example'), { trigger: c.example })),
    having(el('p.why', el('code', c.code), c.description), { title: c.description }));
  return having(node, { 'data-cause': c.downstream });
}

/** @param {HTMLElement} part @param {import('./api.js').Failures} f @param {Retry | undefined} retry */
export function drawFailures(part, f, retry) {
  const redraw = () => drawFailures(part, f, retry);
  // Causes that were joined have no key to retry them by.
  const all = f.causes.filter((c) => c.cause), picked = all.filter((c) => ticked.has(keyOf(c)));
  const legs = picked.reduce((sum, c) => sum + c.count, 0);
  part.hidden = f.count === 0;
  show(part, [f, picked.map(keyOf), retry !== undefined], () => {
    const rows = f.causes.map((c) => row(c, retry && c.cause ? box(keyOf(c), `Select ${c.code} at ${c.downstream}`, [c], redraw) : undefined));
    const go = button(legs > 0 ? `Retry ${count(legs, 'leg')}` : 'Retry', 'retry selected', async () => {
      if (await retry?.(picked)) ticked.clear();
      redraw();
    });
    go.toggleAttribute('disabled', legs === 0);
    return [
      el('p.title', retry && box('all', 'Select every failure', all, redraw), el('h2', `${f.partial ? 'Over ' : ''}${number(f.count)} failed, and not retried`), retry && el('span.end', go)),
      ...rows.slice(0, few),
      rows.length > few && fold('causes', `${count(rows.length - few, 'smaller cause')}`, false, ...rows.slice(few)),
    ];
  });
}
