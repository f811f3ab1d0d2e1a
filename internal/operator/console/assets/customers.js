// Stored customers: their list, the editor of one, and a purge on an upstream's behalf.

import { attempt, confirmed, toast } from './actions.js';
import * as api from './api.js';
import { age, button, count, el, find, hashWith, having, show } from './dom.js';

const part = (/** @type {string} */ selector) => find(selector, HTMLElement);
const panel = find('#customers', HTMLDetailsElement), filter = find('#customers input', HTMLInputElement);
const editor = find('#editor', HTMLDialogElement), name = find('#editor input', HTMLInputElement), entries = find('#editor textarea', HTMLTextAreaElement);

// So many are listed. The filter finds the others.
const few = 20;
const blank = 'upstreams:\n  - name: \n    pid: \n    token: \n    hosts: []\n';

/** @type {api.Customer[]} */
let all = [];
let mayChange = false, readAgainAt = 0;

function drawList() {
  const words = filter.value.trim().toLowerCase();
  const found = all.filter((c) => [c.name, ...c.upstreams, ...c.hosts].some((text) => text.toLowerCase().includes(words)));
  found.sort((a, b) => Number(!a['left-out']) - Number(!b['left-out']));
  const row = (/** @type {api.Customer} */ c) => having(el(`div.peer.${c['left-out'] ? 'bad' : 'good'}`, el('b', c.name), el('span.dim', c.hosts.slice(0, 3).join(', ')),
    c['left-out'] && el('span.bad', `left out: ${c['left-out'][0]}`), el('span.dim.end', age(c.changed), ` ago, by ${c.by}`),
    button(mayChange ? 'Edit' : 'Show', `customer ${c.name}`, () => open(c.name))), { 'data-customer': c.name });
  show(part('#customers div'), [found.slice(0, few), found.length, all.length, mayChange], () => [
    ...found.slice(0, few).map(row),
    el('p.dim', all.length === 0 ? 'No customer is stored. Those in the config\'s files are changed there.' : found.length > few && `and ${count(found.length - few, 'other')}`),
    mayChange && button('New customer', 'new customer', () => open('')),
  ]);
}

/**
 * The list may be long, so it is read only while it is unfolded, and not at each refresh.
 * @param {boolean} isAdmin
 */
export async function refreshCustomers(isAdmin) {
  mayChange = isAdmin;
  if (!panel.open) return;
  if (Date.now() >= readAgainAt) [{ customers: all }, readAgainAt] = [await api.customers(), Date.now() + 10e3];
  drawList();
}

// etag is that of what the editor has read, and empty for a new customer.
let etag = '';

/** @param {string} which */
async function open(which) {
  const stored = which ? await attempt(api.customer(which)) : { entries: blank, etag: '' };
  if (!stored) return;
  [name.value, name.readOnly, entries.value, entries.readOnly, etag] = [which, which !== '', stored.entries, !mayChange, stored.etag];
  say('idle', []);
  part('#editor .buttons').replaceChildren(...el('p', button('Close', 'close editor', () => editor.close()),
    mayChange && which && button('Remove', 'remove', remove), mayChange && which && button('New token', 'rotate', rotate),
    mayChange && button('Show the difference', 'dry run', () => change(() => api.apply(name.value, entries.value, etag, true))),
    mayChange && button('Apply', 'apply', () => change(() => api.apply(name.value, entries.value, etag, false)))).childNodes);
  if (!editor.open) editor.showModal();
}

/** @param {string} tone @param {(string | false | undefined)[]} lines */
const say = (tone, lines) => Object.assign(part('#editor pre'), { className: tone, textContent: lines.filter(Boolean).join('\n') });

/** @param {api.Changed['differences'][0]} d */
const difference = (d) => d.was && d.is ? `~ ${d.key}: ${d.was} → ${d.is}` : `${d.is ? '+' : '-'} ${d.key}: ${d.is ?? d.was}`;

/** @param {() => Promise<api.Changed>} request */
async function change(request) {
  try {
    const c = await request();
    // What was typed may have secrets, and a new token has changed what the masks stand for.
    if (!c['dry-run'] && c.result !== 'removed') await open(c.name);
    say(c.lagging ? 'held' : 'good', [...c.differences.map(difference), ...c.warnings, c['dry-run'] ? `It would be ${c.result}.` : `It is ${c.result}.`,
      c.token && `Its new token, which is not shown again: ${c.token}`,
      c.lagging && 'That is stored, and not yet in force at every replica.']);
    if (c.result === 'removed' && !c.lagging) editor.close();
  } catch (error) {
    say('bad', error instanceof api.Refusal ? ['Not done:', ...error.problems ?? [error.message]] : ['tcdn has not answered, so this may or may not have been done.']);
  }
  readAgainAt = 0;
  dispatchEvent(new Event('acted'));
}

async function remove() {
  const consequence = 'Its requests are refused from now on, and what has not been sent for it fails. Its usage and its receipts are kept.';
  if (await confirmed(`Remove ${name.value}?`, consequence, 'Remove')) await change(() => api.remove(name.value, etag));
}

async function rotate() {
  const consequence = 'Its old tokens are refused from now on. For a change with no gap, use tcdn admin customer rotate --keep-old.';
  if (await confirmed(`Give ${name.value} a new token?`, consequence, 'Replace the token')) await change(() => api.rotate(name.value, etag));
}

filter.addEventListener('input', drawList);
panel.addEventListener('toggle', () => dispatchEvent(new Event('acted')));

const behalf = find('#behalf form', HTMLFormElement);
behalf.addEventListener('submit', async (event) => {
  event.preventDefault();
  const given = new FormData(behalf), urls = String(given.get('urls')).split('\n').map((line) => line.trim()).filter(Boolean);
  const id = await attempt(api.purgeFor(String(given.get('upstream')).trim(), urls));
  if (!id) return;
  behalf.reset();
  toast('idle', 'The purge is accepted. Its state is at the top.');
  location.hash = hashWith({ trigger: id });
});
