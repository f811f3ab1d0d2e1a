// Keeps the page in step with the node, and with what the reader has chosen.

import * as api from './api.js';
import { drawDetail } from './detail.js';
import { chosen, el, find, hashWith, having, show, tick } from './dom.js';
import { drawList, filters, findTriggers } from './list.js';
import { drawPicture, verdict, wire } from './picture.js';

const every = 1000;
const part = (/** @type {string} */ selector) => find(selector, HTMLElement);
const form = find('#search', HTMLFormElement);
const field = (/** @type {string} */ name) => /** @type {HTMLInputElement | HTMLSelectElement} */ (form.elements.namedItem(name));

/** @param {unknown} error */
const causeOf = (error) => (error instanceof api.Refusal ? error.message : 'tcdn does not answer');

let toastTimer = 0;

/**
 * Carries out a wish, and says so if it fails.
 * @template T @param {Promise<T>} request @returns {Promise<T | undefined>}
 */
async function attempt(request) {
  try {
    return await request;
  } catch (error) {
    Object.assign(part('#toast'), { textContent: `Not done: ${causeOf(error)}`, hidden: false });
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => { part('#toast').hidden = true; }, 8000);
    return undefined;
  } finally {
    refresh();
  }
}

/** @type {import('./detail.js').Actions} */
const actions = {
  cancel(id) {
    const dialog = find('#confirm', HTMLDialogElement);
    dialog.returnValue = '';
    dialog.onclose = () => dialog.returnValue && attempt(api.cancel(id));
    dialog.showModal();
  },
  async retry(id, leg) {
    const created = await attempt(api.retry(id, leg));
    if (created) location.hash = hashWith({ trigger: created.id });
  },
};

/** @param {string} name @param {string} none @param {api.Peer[]} peers @param {string} prefix */
function offer(name, none, peers, prefix) {
  const names = [...new Set([...peers.map((p) => p.name), chosen().get(name) ?? ''])].filter(Boolean);
  show(field(name), names, () => [having(el('option', none), { value: '' }), ...names.map((value) => having(el('option', prefix + value), { value }))]);
  field(name).value = chosen().get(name) ?? '';
}

async function refreshPicture() {
  const o = await api.overview();
  part('#login').hidden = true;
  part('main').hidden = false;
  tick(o.now);
  drawPicture(part('#picture'), o, (name, verb) => attempt(api.lane(name, verb)));
  const { tone, words } = verdict(o);
  show(part('#verdict'), words, () => [el(`span.${tone}`, words)]);
  document.title = `tcdn ${o.pid}`;
  offer('upstream', 'Any upstream', o.upstreams, '');
  offer('waiting-for', 'Any downstream', o.downstreams, 'waiting for ');
}

/** @param {() => boolean} wanted */
async function refreshDetail(wanted) {
  const id = chosen().get('trigger'), q = chosen().get('q') ?? '';
  /** @type {api.Trigger | string} */
  let shown = 'Choose a trigger to see its tree and timeline.';
  try {
    if (id) shown = await api.trigger(id, q);
    // It may have been found by its ID or a label.
    if (id && q && typeof shown !== 'string' && shown.items.count + shown.legs.reduce((n, l) => n + l.items.count, 0) === 0) shown = await api.trigger(id, '');
  } catch (error) {
    if (!(error instanceof api.Refusal && error.status === 404)) throw error;
    shown = 'There is no such trigger. It may have expired, or been deleted by its upstream.';
  }
  if (wanted()) drawDetail(part('#detail'), shown, actions);
}

// A slow search is repeated less often, and holds up nothing else.
let searchedFor = '', searchAgainAt = 0;

async function refreshList() {
  const hash = location.hash, began = Date.now(), wanted = () => location.hash === hash;
  if (hash === searchedFor && began < searchAgainAt) return;
  [searchedFor, searchAgainAt] = [hash, Infinity];
  try {
    const page = await findTriggers(wanted);
    if (wanted()) drawList(part('#list'), page);
  } finally {
    if (wanted()) searchAgainAt = Date.now() + 10 * (Date.now() - began);
  }
}

/**
 * What is shown must not pass for current while it is not.
 * @param {string} trouble
 */
function setLink(trouble) {
  document.body.classList.toggle('stale', trouble !== '');
  show(part('#link'), trouble, () => [trouble ? `Out of date: ${trouble}` : 'Live']);
}

/** @param {unknown} error */
function lost(error) {
  if (error instanceof api.Refusal && error.status === 401) {
    part('main').hidden = true;
    part('#login').hidden = false;
    part('#refused').textContent = api.token.get() && 'That is not the token.';
    part('#token').focus();
  } else {
    setLink(causeOf(error));
  }
}

let round = 0, timer = 0;

async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  try {
    await refreshPicture();
    refreshList().catch(lost);
    await refreshDetail(() => own === round);
    setLink('');
  } catch (error) {
    lost(error);
  }
  if (own === round && part('#login').hidden && !document.hidden) timer = setTimeout(refresh, every);
}

function follow() {
  for (const name of filters) {
    if (field(name).value !== (chosen().get(name) ?? '')) field(name).value = chosen().get(name) ?? '';
  }
  refresh();
}

let typing = 0;
form.addEventListener('input', (event) => {
  clearTimeout(typing);
  const apply = () => location.replace(hashWith({ ...Object.fromEntries(filters.map((name) => [name, field(name).value])), below: '' }));
  if (event.target === field('q')) typing = setTimeout(apply, 200);
  else apply();
});
form.addEventListener('submit', (event) => event.preventDefault());
part('#login').addEventListener('submit', (event) => {
  event.preventDefault();
  // A header can hold nothing else, and nor can the token.
  api.token.set(find('#token', HTMLInputElement).value.trim().replace(/[^ -~]/g, '?'));
  refresh();
});
addEventListener('hashchange', follow);
addEventListener('resize', () => wire(part('#picture')));
document.addEventListener('visibilitychange', () => document.hidden || refresh());
follow();
