// Keeps the page in step with the node, and with what the reader has chosen.

import * as api from './api.js';
import { drawDetail } from './detail.js';
import { button, chosen, count, el, find, hashWith, having, show, tick } from './dom.js';
import { drawFailures } from './failures.js';
import { drawActions, drawNotices, verdict } from './health.js';
import { drawList, findTriggers, searching } from './list.js';
import { drawPeers } from './peers.js';
import { drawPlots } from './plots.js';

const fields = ['q', 'state', 'upstream', 'waiting-for'];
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

/** @param {string} question @param {string} consequence @param {string} yes @returns {Promise<boolean>} */
function confirmed(question, consequence, yes) {
  const dialog = find('#confirm', HTMLDialogElement);
  [part('#confirm h2').textContent, part('#confirm p').textContent, part('#confirm .danger').textContent] = [question, consequence, yes];
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((answer) => { dialog.onclose = () => answer(dialog.returnValue !== ''); });
}

/** @type {import('./detail.js').Actions} */
const actions = {
  async cancel(id) {
    const consequence = 'Every downstream that has not finished is told to stop, and the upstream will see it as cancelled. Content that has not been purged yet stays cached.';
    if (await confirmed('Cancel this trigger?', consequence, 'Cancel the trigger')) attempt(api.cancel(id));
  },
  async retry(id, leg) {
    const created = await attempt(api.retry(id, leg));
    if (created) location.hash = hashWith({ trigger: created.id });
  },
};

/** @param {api.Cause[]} causes */
async function retryTogether(causes) {
  const legs = count(causes.reduce((sum, c) => sum + c.count, 0), 'leg'), names = [...new Set(causes.map((c) => c.downstream))];
  const consequence = `Each becomes a new trigger, for ${names.join(', ')} and any downstream that comes after. Mend the cause first, or they will fail again.`;
  if (!await confirmed(`Retry ${legs}?`, consequence, 'Retry')) return false;
  const started = await attempt(Promise.all(names.map((name) => api.retryAll(name, causes.filter((c) => c.downstream === name).map((c) => c.cause)))));
  return started !== undefined;
}

/** @type {api.Overview['you']['role']} */
let role = 'tenant';
const mayAct = () => role === 'operator' || role === 'admin';

/** @param {string} name @param {string} none @param {api.Peer[]} peers @param {string} prefix */
function offer(name, none, peers, prefix) {
  const names = [...new Set([...peers.map((p) => p.name), chosen().get(name) ?? ''])].filter(Boolean);
  show(field(name), names, () => [having(el('option', none), { value: '' }), ...names.map((value) => having(el('option', prefix + value), { value }))]);
  field(name).value = chosen().get(name) ?? '';
}

/** @param {api.Overview} o @param {api.Failures | undefined} failures */
function drawHeader(o, failures) {
  const said = verdict(o, failures);
  show(part('#verdict'), said, () => said.flatMap(({ tone, words }) => [el(`span.${tone}`, words), ' ']));
  document.title = `tcdn ${o.pid}`;
  show(part('#you'), o.you, () => [api.token.get() && `${o.you.name}, ${o.you.role} `, api.token.get() && button('Sign out', 'sign out', () => {
    api.token.set('');
    location.reload();
  })]);
}

/** @type {api.Sample[]} */
let samples = [];
let samplesAgainAt = 0;

async function refreshHealth() {
  const o = await api.overview();
  role = o.you.role;
  part('#login').hidden = true;
  part('main').hidden = false;
  part('main').classList.toggle('tenant', role === 'tenant');
  tick(o.now);
  drawPeers(part('#peers'), o, mayAct() ? (name, verb) => attempt(api.lane(name, verb)) : undefined);
  offer('upstream', 'Any upstream', o.upstreams, '');
  offer('waiting-for', 'Any downstream', o.downstreams, 'waiting for ');
  return o;
}

// The verdict waits for the failures, so that it never says that all is well before it knows.
/** @param {api.Overview} o */
async function refreshOperators(o) {
  if (role === 'tenant') return drawHeader(o, undefined);
  if (Date.now() >= samplesAgainAt) [{ samples }, samplesAgainAt] = [await api.history(), Date.now() + 2500];
  const [failures, { replays }, { entries }] = await Promise.all([api.failures(), api.replays(), api.audit()]);
  drawHeader(o, failures);
  drawNotices(part('#notices'), o, replays, mayAct() ? (id) => attempt(api.stop(id)) : undefined);
  drawFailures(part('#failures'), failures, mayAct() ? retryTogether : undefined);
  drawPlots(part('#plots'), samples);
  return drawActions(part('#actions'), entries, role === 'admin' ? () => attempt(api.reload()) : undefined);
}

let landedOn = '';

/** @param {() => boolean} wanted */
async function refreshDetail(wanted) {
  const id = chosen().get('trigger') ?? '', q = chosen().get('q') ?? '';
  /** @type {api.Trigger | string} */
  let shown = '';
  try {
    if (id) shown = await api.trigger(id, q);
    // It may have been found by its ID or a label.
    if (id && q && typeof shown !== 'string' && shown.items.count + shown.legs.reduce((n, l) => n + l.items.count, 0) === 0) shown = await api.trigger(id, '');
  } catch (error) {
    if (!(error instanceof api.Refusal && error.status === 404)) throw error;
    shown = 'There is no such trigger. It may have expired, or been deleted by its upstream.';
  }
  if (!wanted()) return;
  drawDetail(part('#detail'), shown, mayAct() ? actions : {}, role === 'tenant');
  part('#detail').hidden = !id;
  // It is first on the page, so this brings it into sight from a link, or from far down the list.
  if (id && id !== landedOn && part('#detail').getBoundingClientRect().top < 0) scrollTo(0, 0);
  landedOn = id;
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
    if (searchedFor === hash) searchAgainAt = wanted() ? Date.now() + 10 * (Date.now() - began) : 0;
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
    const o = await refreshHealth();
    refreshList().catch(lost);
    await Promise.all([refreshDetail(() => own === round), refreshOperators(o)]);
    setLink('');
  } catch (error) {
    lost(error);
  }
  if (own === round && part('#login').hidden && !document.hidden) timer = setTimeout(refresh, every);
}

// While this timer runs, the search box is newer than the address.
let typing = 0;

function follow() {
  part('main').classList.toggle('searching', searching());
  for (const name of fields) {
    if (name === 'q' && typing) continue;
    if (field(name).value !== (chosen().get(name) ?? '')) field(name).value = chosen().get(name) ?? '';
  }
  refresh();
}

function apply() {
  clearTimeout(typing);
  typing = 0;
  location.replace(hashWith({ ...Object.fromEntries(fields.map((name) => [name, field(name).value])), below: '' }));
}

form.addEventListener('input', (event) => {
  clearTimeout(typing);
  if (event.target === field('q')) typing = setTimeout(apply, 200);
  else apply();
});
// Keys count before a click that follows them, or their timer would undo the link.
addEventListener('click', () => { if (typing) apply(); }, { capture: true });
form.addEventListener('submit', (event) => event.preventDefault());
part('#login').addEventListener('submit', (event) => {
  event.preventDefault();
  // A header can hold nothing else, and nor can the token.
  api.token.set(find('#token', HTMLInputElement).value.trim().replace(/[^ -~]/g, '?'));
  refresh();
});
history.scrollRestoration = 'manual';
addEventListener('hashchange', follow);
document.addEventListener('visibilitychange', () => document.hidden || refresh());
follow();
