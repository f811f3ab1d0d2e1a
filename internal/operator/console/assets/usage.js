// A month's usage, added up for each upstream and downstream.

import { save } from './actions.js';
import * as api from './api.js';
import { button, count, el, find, now, number, show } from './dom.js';

const panel = find('#usage', HTMLDetailsElement), month = find('#usage input', HTMLInputElement);

// So many pairs are listed, the busiest first. The CSV has them all, by day.
const few = 50;

/** @type {api.UsageRow[]} */
let pairs = [];
let readFor = '', readAgainAt = 0;

/** @param {api.UsageRow[]} rows */
function addUp(rows) {
  /** @type {Map<string, api.UsageRow>} */
  const sums = new Map();
  for (const r of rows) {
    const key = `${r.upstream}\n${r.downstream}`, sum = sums.get(key);
    sums.set(key, sum ? { ...r, triggers: sum.triggers + r.triggers, items: sum.items + r.items, requests: sum.requests + r.requests } : r);
  }
  return [...sums.values()].sort((a, b) => b.items - a.items);
}

export async function refreshUsage() {
  if (!panel.open) return;
  const wanted = month.value ||= new Date(now()).toISOString().slice(0, 7);
  if (!/^\d{4}-(0[1-9]|1[0-2])$/.test(wanted)) return; // Some browsers have only a box to type it in.
  if (wanted !== readFor || Date.now() >= readAgainAt) [pairs, readFor, readAgainAt] = [addUp((await api.usage(wanted)).usage), wanted, Date.now() + 10e3];
  const row = (/** @type {api.UsageRow} */ r) => el('tr', el('td', r.upstream), el('td', r.downstream), ...[r.triggers, r.items, r.requests].map((n) => el('td', number(n))));
  show(find('#usage div', HTMLElement), [readFor, pairs], () => pairs.length === 0 ? [el('p.dim', 'Nothing was sent in that month.')] : [
    el('table.figures', el('tr', ...['Upstream', 'Downstream', 'Triggers', 'Items', 'Requests'].map((heading) => el('th', heading))), ...pairs.slice(0, few).map(row)),
    pairs.length > few && el('p.dim', `and ${count(pairs.length - few, 'other pair')}`),
    button('Save as CSV, by day', 'usage', () => save(api.usageAsCSV(readFor), `usage-${readFor}.csv`)),
  ]);
}

for (const [node, type] of /** @type {const} */ ([[panel, 'toggle'], [month, 'input']])) node.addEventListener(type, () => dispatchEvent(new Event('acted')));
