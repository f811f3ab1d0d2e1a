// What an operator can do from the page, and what the page asks and says about it.

import * as api from './api.js';
import { count, find, hashWith, now } from './dom.js';
import { placeName } from './failures.js';

const part = (/** @type {string} */ selector) => find(selector, HTMLElement);

let toastTimer = 0;

/** @param {'good' | 'idle' | 'bad'} tone @param {string} words */
export function toast(tone, words) {
  Object.assign(part('#toast'), { className: tone, textContent: words, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => { part('#toast').hidden = true; }, 8000);
}

/**
 * Waits for a request, says why if it is refused, and has the page refreshed.
 * @template T @param {Promise<T>} request @returns {Promise<T | undefined>}
 */
export async function attempt(request) {
  try {
    return await request;
  } catch (error) {
    toast('bad', error instanceof api.Refusal ? `Not done: ${error.message}` : 'tcdn has not answered, so this may or may not have been done.');
    return undefined;
  } finally {
    dispatchEvent(new Event('acted'));
  }
}

const note = find('#note', HTMLInputElement);

/** @param {string} question @param {string} consequence @param {string} yes @returns {Promise<boolean>} */
export function confirmed(question, consequence, yes, wantsNote = false) {
  const dialog = find('#confirm', HTMLDialogElement);
  [part('#confirm h2').textContent, part('#confirm p').textContent, part('#confirm .danger').textContent] = [question, consequence, yes];
  Object.assign(note, { value: '', hidden: !wantsNote, disabled: !wantsNote });
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((answer) => { dialog.onclose = () => answer(dialog.returnValue !== ''); });
}

part('#back').addEventListener('click', () => find('#confirm', HTMLDialogElement).close(''));

/** @param {string} id */
export async function cancel(id) {
  const consequence = 'Every downstream that has not finished is told to stop, and the upstream will see it as cancelled. Content that has not been purged yet stays cached.';
  if (await confirmed('Cancel this trigger?', consequence, 'Cancel the trigger')) await attempt(api.cancel(id));
}

/** @param {string} id @param {number} leg */
export async function retry(id, leg) {
  const created = await attempt(api.retry(id, leg));
  if (created) location.hash = hashWith({ trigger: created.id });
}

/**
 * Returns the query that selects some causes, for each of their places. It ends at the present, so that
 * nothing is taken that the operator has not seen, such as a leg that fails again meanwhile.
 * @param {api.Cause[]} causes
 */
function queriesOf(causes) {
  const until = new Date(Math.max(now(), ...causes.map((c) => Date.parse(c.last ?? '') + 1 || 0))).toISOString();
  return [...new Set(causes.map((c) => c.downstream))].map((name) => {
    const keys = causes.filter((c) => c.downstream === name).map((c) => c.cause);
    return { name, query: new URLSearchParams([['until', until], ...keys.includes('') ? [] : keys.map((key) => ['cause', key])]) };
  });
}

/** @param {string} name @param {api.Downstream[]} all @returns {number} how many tiers come before it */
const tierOf = (name, all) => Math.max(0, ...(all.find((d) => d.name === name)?.after ?? []).map((earlier) => 1 + tierOf(earlier, all)));

/**
 * A retry at a shield takes its edges' failures along, so an edge's must not begin until the shield's has been sent.
 * @param {ReturnType<typeof queriesOf>} places @param {api.Downstream[]} downstreams
 */
async function retryByTier(places, downstreams) {
  for (const { name, query } of places.sort((a, b) => tierOf(a.name, downstreams) - tierOf(b.name, downstreams))) {
    let replay = await api.retryAll(name, query);
    while (api.creating(replay)) {
      await new Promise((wake) => { setTimeout(wake, 500); });
      replay = await api.replay(replay.id);
    }
    if (replay.state !== 'done') return false;
  }
  return true;
}

/** @param {api.Cause[]} causes @param {string} legs @param {api.Downstream[]} downstreams */
export async function retryTogether(causes, legs, downstreams) {
  const places = queriesOf(causes);
  const consequence = `They become new triggers, for ${places.map((p) => placeName(p.name)).join(', ')} and any downstream that comes after. Mend the cause first, or they will fail again.`;
  return await confirmed(`Retry ${legs}?`, consequence, 'Retry') && await attempt(retryByTier(places, downstreams)) === true;
}

/** @param {string} what @param {{name: string, query: URLSearchParams}[]} places */
async function dismissWithNote(what, places) {
  const consequence = 'tcdn will no longer owe it, send it again or show it as a failure. Content that was not purged stays cached. Your name and your note are kept.';
  if (!await confirmed(`Dismiss ${what}?`, consequence, 'Dismiss', true)) return false;
  const answers = await attempt(Promise.all(places.map(({ name, query }) => api.dismiss(name, query, note.value))));
  const dismissed = answers?.reduce((sum, a) => sum + a.count, 0);
  if (dismissed) toast('good', `${count(dismissed, 'failure')} dismissed.`);
  if (dismissed === 0) toast('bad', 'Not done: it has been retried or dismissed already.');
  return answers !== undefined;
}

/** @param {string} id @param {string} name */
export const dismiss = (id, name) => dismissWithNote(`this trigger's failure at ${placeName(name)}`, [{ name, query: new URLSearchParams({ trigger: id }) }]);

/** @param {api.Cause[]} causes @param {string} legs */
export const dismissTogether = (causes, legs) => dismissWithNote(legs, queriesOf(causes));

/**
 * Saves an answer as a file. A plain link would not carry the token.
 * @param {Promise<string>} request @param {string} download
 */
export async function save(request, download) {
  const content = await attempt(request);
  if (content === undefined) return;
  const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(new Blob([content])), download });
  link.click();
  URL.revokeObjectURL(link.href);
}

/** @param {string} id @param {'text' | 'json'} format */
export const saveReceipt = (id, format) => save(api.receipt(id, format), `receipt-${id}.${format === 'text' ? 'txt' : 'json'}`);
