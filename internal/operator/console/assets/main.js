// Keeps the page in step with the node, and with what the reader has chosen.

import * as actions from './actions.js';
import * as api from './api.js';
import { treeOf } from './below.js';
import { refreshCustomers } from './customers.js';
import { drawDetail } from './detail.js';
import { button, chosen, el, find, hashWith, having, show, tick } from './dom.js';
import { drawFailures } from './failures.js';
import { drawList, findTriggers, searching } from './list.js';
import { drawActions, drawNotices } from './notices.js';
import { drawPeers } from './peers.js';
import { drawPlots } from './plots.js';
import { refreshUsage } from './usage.js';
import { confirmCurrent, setTrouble, setVerdict } from './verdict.js';

const fields = ['q', 'state', 'upstream', 'waiting-for', 'since', 'until'];
const every = 1000;
const part = (/** @type {string} */ selector) => find(selector, HTMLElement);
const form = find('#search', HTMLFormElement);
const field = (/** @type {string} */ name) => /** @type {HTMLInputElement | HTMLSelectElement} */ (form.elements.namedItem(name));

/** @type {api.Overview['you']['role']} */
let role = 'tenant';
let tokenTaken = false;
const mayAct = () => role === 'operator' || role === 'admin';

/** @param {string} name @param {string} none @param {api.Peer[]} peers @param {string} prefix */
function offer(name, none, peers, prefix) {
  const names = [...new Set([...peers.map((p) => p.name), chosen().get(name) ?? ''])].filter(Boolean);
  show(field(name), names, () => [having(el('option', none), { value: '' }), ...names.map((value) => having(el('option', prefix + value), { value }))]);
  field(name).value = chosen().get(name) ?? '';
}

/** @param {api.Overview} o */
function drawHeader(o) {
  setVerdict(o.verdict);
  document.title = `tcdn ${o.pid}`;
  show(part('#you'), o.you, () => [api.token.get() && `${o.you.name}, ${o.you.role} `, api.token.get() && button('Sign out', 'sign out', () => {
    api.token.set('');
    location.reload();
  })]);
}

/** @type {api.Sample[]} */
let samples = [];
let samplesAgainAt = 0;

/** @param {api.Overview} o */
function drawOverview(o) {
  drawHeader(o);
  role = o.you.role;
  tokenTaken = true;
  part('#login').hidden = true;
  part('main').hidden = false;
  part('main').classList.toggle('tenant', role === 'tenant');
  part('#behalf').hidden = !mayAct();
  show(part('#behalf p'), role, () => [mayAct() && el('button', 'Purge')]);
  tick(o.now);
  drawPeers(part('#peers'), o, mayAct() ? (name, verb) => actions.attempt(api.lane(name, verb)) : undefined);
  offer('upstream', 'Any upstream', o.upstreams, '');
  offer('waiting-for', 'Any downstream', o.downstreams, 'waiting for ');
}

/** @param {api.Overview} o @param {() => boolean} wanted */
async function refreshOperators(o, wanted) {
  if (role === 'tenant') return;
  if (Date.now() >= samplesAgainAt) [{ samples }, samplesAgainAt] = [await api.history(), Date.now() + 2500];
  const [failures, { replays }, { entries }] = await Promise.all([api.failures(), api.replays(), api.audit(), refreshCustomers(role === 'admin')]);
  if (!wanted()) return;
  drawNotices(part('#notices'), o, replays, mayAct() ? (id) => actions.attempt(api.stop(id)) : undefined);
  drawFailures(part('#failures'), failures, mayAct() ? { retry: (causes, legs) => actions.retryTogether(causes, legs, o.downstreams), dismiss: actions.dismissTogether } : undefined);
  drawPlots(part('#plots'), samples);
  drawActions(part('#actions'), entries, role === 'admin' ? () => actions.attempt(api.reload()) : undefined);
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
    if (id && q && typeof shown !== 'string' && shown.items.count + shown.legs.reduce((n, l) => n + l.items.count, 0) === 0) shown = { ...await api.trigger(id, ''), match: shown.match };
  } catch (error) {
    if (!(error instanceof api.Refusal && error.status === 404)) throw error;
    shown = 'There is no such trigger. It may be older than the history.';
  }
  if (!wanted()) return;
  const tree = typeof shown === 'string' || shown.legs.length === 0 ? '' : treeOf(shown, refresh);
  drawDetail(part('#detail'), shown, tree, mayAct() ? actions : role === 'viewer' ? { saveReceipt: actions.saveReceipt } : {}, role === 'tenant');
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
  // A search that is only being repeated leaves its last result in sight.
  const repeated = hash === searchedFor;
  [searchedFor, searchAgainAt] = [hash, Infinity];
  try {
    const found = await findTriggers(wanted, (soFar) => { if (!repeated && wanted()) drawList(part('#list'), soFar); });
    if (!wanted()) return;
    drawList(part('#list'), found);
    setTrouble('list', '');
  } catch (error) {
    if (wanted()) lost('list', error);
  } finally {
    if (searchedFor === hash) searchAgainAt = wanted() ? Date.now() + 10 * (Date.now() - began) : 0;
  }
}

/** @param {string} source @param {unknown} error */
function lost(source, error) {
  if (error instanceof api.Refusal && error.status === 401) {
    part('main').hidden = true;
    part('#login').hidden = false;
    part('#refused').textContent = api.token.get() && (tokenTaken ? 'The token is no longer accepted.' : 'That is not the token.');
    part('#token').focus();
    setTrouble(source, 'not signed in');
  } else {
    setTrouble(source, error instanceof api.Refusal && error.message || 'tcdn does not answer');
  }
}

let round = 0, timer = 0;

async function refresh() {
  clearTimeout(timer);
  // An answer that a later round has overtaken must not be drawn over that round's.
  const own = ++round, began = Date.now(), wanted = () => own === round;
  try {
    const o = await api.overview();
    if (!wanted()) return;
    drawOverview(o);
    refreshList();
    await Promise.all([refreshDetail(wanted), refreshOperators(o, wanted), refreshUsage()]);
    if (!wanted()) return;
    confirmCurrent(began);
    setTrouble('refresh', '');
  } catch (error) {
    if (wanted()) lost('refresh', error);
  }
  if (wanted() && part('#login').hidden && !document.hidden) timer = setTimeout(refresh, every);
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
  tokenTaken = false;
  refresh();
});
history.scrollRestoration = 'manual';
addEventListener('hashchange', follow);
addEventListener('acted', refresh);
document.addEventListener('visibilitychange', () => document.hidden || refresh());
follow();
