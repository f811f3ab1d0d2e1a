// The admin API, as openapi.yaml describes it.

/**
 * @typedef {{tone: string, words: string}} Finding
 * @typedef {{tone: string, findings: Finding[]}} Verdict
 * @typedef {{name: string, pid: string, backlog: number, oldest?: string, failed: number, health: Finding, total: number}} Peer
 * @typedef {Peer & {hosts: string[], 'daily-items'?: number, 'items-today'?: number}} Upstream
 * @typedef {Peer & {kind: string, after?: string[], breaker: string, 'shut-until'?: string, 'paused-since'?: string, trouble?: string}} Downstream
 * @typedef {{id: number, name: string, version: string, digest: string, condition: string, this?: boolean, behind?: boolean, silent?: boolean,
 *   refused?: string, 'left-out'?: string[]}} Replica
 * @typedef {{name: string, changed: string, by: string, upstreams: string[], hosts: string[], 'left-out'?: string[]}} Customer
 * @typedef {{name: string, result: string, 'dry-run'?: boolean, differences: {key: string, was?: string, is?: string}[], warnings: string[],
 *   token?: string, lagging?: boolean}} Changed
 * @typedef {{upstream: string, downstream: string, triggers: number, items: number, requests: number}} UsageRow
 * @typedef {{at: string, refused: boolean, problems: string[]}} Reload
 * @typedef {{pid: string, now: string, verdict: Verdict, upstreams: Upstream[], downstreams: Downstream[], store?: {bytes: number, quota?: number},
 *   reload?: Reload, replicas?: Replica[], you: {name: string, role: 'tenant' | 'viewer' | 'operator' | 'admin'}}} Overview
 * @typedef {{downstream: string, cause: string, code: string, description: string, example?: string, count: number, upstreams: number,
 *   'given-up'?: number, stuck?: number, 'no-retry'?: string, first?: string, last?: string}} Cause
 * @typedef {{count: number, partial: boolean, causes: Cause[]}} Failures
 * @typedef {{at: string, open: number, finished: number, failed: number, p50?: number, p95?: number}} Sample
 * @typedef {{id: string, kind: string, downstream: string, by: string, started: string, state: string, error?: string, selected: number,
 *   created: number, skipped: Record<string, number>, open: number, finished: Record<string, number>, horizon?: string, 'left-owed'?: number}} Replay
 * @typedef {{at: string, who: string, action: string, target?: string, detail?: string}} Entry
 * @typedef {{kind: string, metadata?: boolean, text: string}} Item
 * @typedef {{name: string, pid: string, state: string, waiting?: string, skipped?: string, joined?: string, 'joined-trigger'?: string, took?: number, caveat?: string, 'part-items'?: number,
 *   verified?: {fresh: number, stale: number, unknown: number, gone?: number}}} DownstreamState
 * @typedef {{id: string, upstream: string, action: string, state: string, created: string, modified: string,
 *   'retry-of'?: string, backfill?: boolean, takedown?: boolean, gone?: boolean, match?: string, priority?: number, item: Item, count: number, downstreams: DownstreamState[]}} Summary
 * @typedef {{next?: string, searched?: number, reached?: string, horizon?: string, 'before-horizon'?: boolean}} Reach
 * @typedef {Reach & {triggers: Summary[]}} Page
 * @typedef {{name: string, state: string, at?: string, trigger?: string, upstream?: string, action?: string, retry?: boolean, item?: Item,
 *   remarks?: string[]}} Outcome
 * @typedef {Reach & {url: string, state?: string, text: string, downstreams: Outcome[], maybe?: Summary, found: string[]}} Purged
 * @typedef {{code: string, cdn: string, description: string, items: Some<Item>}} Fault
 * @typedef {{'failed-at'?: string, 'given-up'?: boolean, 'no-retry'?: string, dismissed?: {at: string, by: string, note: string}}} Settlement
 * @typedef {DownstreamState & Settlement & {index: number, location?: string, replaced?: boolean, batch?: number, objects?: number,
 *   items: Some<{before: Item, after: Item}>, errors: Fault[], widened?: {'cdn-id': string, description: string}[],
 *   retry?: string, 'can-retry': boolean}} Leg
 * @typedef {{at: string, until?: string, leg?: number, kind: string, text: string}} Moment
 * @typedef {Summary & Settlement & {dialect: string, 'cdn-path'?: string[], labels?: string[], extensions?: string[],
 *   items: Some<Item>, errors: Fault[], legs: Leg[], timeline: Moment[], 'can-cancel': boolean, 'callback-owed'?: boolean, joiners?: string[]}} Trigger
 * @typedef {{name?: string, pid: string, state: string, seconds: number, reason?: string, skipped?: boolean, joined?: boolean, merged?: boolean,
 *   errors?: {code: string, cdn: string, description: string}[], 'more-errors'?: number, unseen?: string, partial?: boolean, downstreams?: Tree[]}} Tree
 */

/** @template T @typedef {{first: T[], count: number}} Some */

export class Refusal extends Error {
  /** @param {number} status @param {string} detail @param {string[]} [problems] */
  constructor(status, detail, problems) {
    super(detail);
    this.status = status;
    this.problems = problems;
  }
}

// The token is no cookie, so no other site can make the browser send it.
export const token = {
  get: () => sessionStorage.getItem('token') ?? '',
  set: (/** @type {string} */ value) => sessionStorage.setItem('token', value),
};

/** @template T @param {string} method @param {string} path @returns {Promise<T>} */
const request = async (method, path) => JSON.parse(await text(method, path) || 'null');

/** @param {string} method @param {string} path */
const text = async (method, path) => (await send(method, path)).text();

/** @param {string} method @param {string} path @param {Record<string, string>} more @param {string} [body] */
async function send(method, path, more = {}, body) {
  const headers = new Headers(token.get() ? { ...more, Authorization: `Bearer ${token.get()}` } : more);
  const patience = new AbortController();
  // An action may wait for other replicas.
  setTimeout(() => patience.abort(), method === 'GET' ? 15000 : 30000);
  const answer = await fetch(new URL(`../api/${path}`, import.meta.url), { method, headers, body, signal: patience.signal });
  if (!answer.ok) {
    const problem = await answer.json().catch(() => ({}));
    throw new Refusal(answer.status, problem.detail ?? `HTTP ${answer.status}`, problem.problems);
  }
  return answer;
}

const part = encodeURIComponent;

/** @returns {Promise<Overview>} */
export const overview = () => request('GET', 'overview');

/** @param {URLSearchParams} query @returns {Promise<Page>} */
export const search = (query) => request('GET', `triggers?${query}`);

/** @param {URLSearchParams} query @returns {Promise<Purged>} */
export const purged = (query) => request('GET', `purged?${query}`);

/** @param {string} id @param {string} q @returns {Promise<Trigger>} */
export const trigger = (id, q) => request('GET', `triggers/${part(id)}?q=${part(q)}`);

/** @param {string} id @returns {Promise<Tree>} */
export const tree = (id) => request('GET', `triggers/${part(id)}/tree`);

/** @param {string} id @param {string} format */
export const receipt = (id, format) => text('GET', `triggers/${part(id)}/receipt?format=${format}`);

/** @param {string} id @returns {Promise<Trigger>} */
export const cancel = (id) => request('POST', `triggers/${part(id)}/cancel`);

/** @param {string} id @param {number} leg @returns {Promise<Trigger>} */
export const retry = (id, leg) => request('POST', `triggers/${part(id)}/legs/${leg}/retry`);

/** @param {string} name @param {'pause' | 'resume'} verb @returns {Promise<null>} */
export const lane = (name, verb) => request('POST', `downstreams/${part(name)}/${verb}`);

/** @returns {Promise<Failures>} */
export const failures = () => request('GET', 'failures');

/** @returns {Promise<{samples: Sample[]}>} */
export const history = () => request('GET', 'history');

/** @returns {Promise<{replays: Replay[]}>} */
export const replays = () => request('GET', 'replays');

/** @returns {Promise<{entries: Entry[]}>} */
export const audit = () => request('GET', 'audit?limit=20');

/** @param {string} name @param {URLSearchParams} query @returns {Promise<Replay>} */
export const retryAll = (name, query) => request('POST', `downstreams/${part(name)}/retry?${query}`);

/** @param {string} name @param {URLSearchParams} query @param {string} note @returns {Promise<{count: number}>} */
export const dismiss = (name, query, note) => request('POST', `failures/dismiss?downstream=${part(name)}&note=${part(note)}&${query}`);

/** @param {string} id @returns {Promise<Replay>} */
export const replay = (id) => request('GET', `replays/${part(id)}`);

/**
 * Reports whether a replay may yet create triggers.
 * @param {Replay} r
 */
export const creating = (r) => r.state === 'selecting' || r.state === 'sending';

/** @param {string} id @returns {Promise<Replay>} */
export const stop = (id) => request('POST', `replays/${part(id)}/stop`);

/** @returns {Promise<Reload>} */
export const reload = () => request('POST', 'reload');

/** @returns {Promise<{customers: Customer[]}>} */
export const customers = () => request('GET', 'customers');

/** @param {string} name */
export async function customer(name) {
  const answer = await send('GET', `customers/${part(name)}`);
  return { entries: JSON.stringify(await answer.json(), null, 2), etag: answer.headers.get('ETag') ?? '' };
}

/**
 * Changes a customer only if it still has an ETag or, with none, only if it is new.
 * @param {string} method @param {string} name @param {string} more @param {string} etag @param {string} [body] @returns {Promise<Changed>}
 */
async function change(method, name, more, etag, body) {
  if (!name) throw new Refusal(400, 'give the customer a name');
  const answer = await send(method, `customers/${part(name)}${more}`, etag ? { 'If-Match': etag } : { 'If-None-Match': '*' }, body);
  return answer.status === 204 ? { name, result: 'removed', differences: [], warnings: [] } : { ...await answer.json(), lagging: answer.status === 202 };
}

/** @param {string} name @param {string} entries @param {string} etag @param {boolean} dryRun */
export const apply = (name, entries, etag, dryRun) => change('PUT', name, `?dry-run=${dryRun}`, etag, entries);

/** @param {string} name @param {string} etag */
export const remove = (name, etag) => change('DELETE', name, '', etag);

/** @param {string} name @param {string} etag */
export const rotate = (name, etag) => change('POST', name, '/rotate', etag);

/**
 * Returns the ID of the trigger.
 * @param {string} upstream @param {string[]} urls
 */
export const purgeFor = async (upstream, urls) => (await send('POST', `upstreams/${part(upstream)}/purge`, {}, JSON.stringify({ urls }))).headers.get('Location')?.split('/').pop();

/** @param {string} month @returns {Promise<{usage: UsageRow[]}>} */
export const usage = (month) => request('GET', `usage?from=${month}&to=${month}`);

/** @param {string} month */
export const usageAsCSV = (month) => text('GET', `usage?from=${month}&to=${month}&format=csv`);
