// Building blocks. Strings only ever become text nodes, never markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * Makes an element from "tag.class.class".
 * @param {string} spec @param {Child[]} children
 */
export function el(spec, ...children) {
  const [tag, ...classes] = spec.split('.');
  const node = document.createElement(tag);
  node.className = classes.join(' ');
  for (const child of children) if (child) node.append(child);
  return node;
}

/** @template {Element} T @param {T} node @param {Record<string, string>} attributes */
export function having(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** @template {HTMLElement} T @param {string} selector @param {new () => T} type */
export function find(selector, type) {
  const node = document.querySelector(selector);
  if (node instanceof type) return node;
  throw new Error(`the page has no ${selector}`);
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * What the button is held down on. To replace it would lose the click.
 * @type {Node | null}
 */
let pressed = null;
addEventListener('pointerdown', (e) => { pressed = e.button === 0 && e.target instanceof Node ? e.target : null; });
// A menu of the browser's own can keep the release from the page, so a move tells of it too.
for (const type of /** @type {const} */ (['pointerup', 'pointercancel', 'pointermove'])) addEventListener(type, (e) => { if (e.buttons === 0) pressed = null; });

/**
 * Fills a part of the page, unless it shows the same data already: a refresh must
 * not take away the reader's selection. The focus stays on the same control.
 * A part that is being clicked waits for the next refresh.
 * @template T @param {Element} part @param {T} data @param {() => Child[]} build
 */
export function show(part, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(part) === key || part.contains(pressed)) return;
  shown.set(part, key);
  const focused = part.contains(document.activeElement) && document.activeElement?.getAttribute('data-key');
  part.replaceChildren(...el('div', ...build()).childNodes);
  const again = focused && part.querySelector(`[data-key="${CSS.escape(focused)}"]`);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/**
 * The keys of the buttons whose actions are under way. A button may be drawn again meanwhile.
 * @type {Set<string>}
 */
const working = new Set();

/**
 * Makes a button that acts once at a time. The second click of a double click does nothing, since by then
 * another button may have come to lie under it.
 * @param {string} label @param {string} key @param {() => unknown} act
 */
export function button(label, key, act) {
  const node = having(el('button', label), { type: 'button', 'data-key': key, 'aria-busy': String(working.has(key)) });
  node.addEventListener('click', async (click) => {
    if (click.detail > 1 || working.has(key)) return;
    working.add(key);
    node.setAttribute('aria-busy', 'true');
    try {
      await act();
    } finally {
      working.delete(key);
      document.querySelector(`[data-key="${CSS.escape(key)}"]`)?.setAttribute('aria-busy', 'false');
    }
  });
  return node;
}

/** @type {Map<string, boolean>} */
const unfolded = new Map();

/**
 * Makes a part that stays as the reader has left it, open or shut, when it is drawn again.
 * @param {string} key @param {Child} summary @param {boolean} atFirst @param {Child[]} children
 */
export function fold(key, summary, atFirst, ...children) {
  const head = having(el('summary', summary), { 'data-key': `fold ${key}` }), node = el('details', head, ...children);
  node.toggleAttribute('open', unfolded.get(key) ?? atFirst);
  head.addEventListener('click', () => unfolded.set(key, !node.hasAttribute('open')));
  return node;
}

/** @param {number} n */
export const number = (n) => n.toLocaleString('en');

/** The filters of a search, each with no value. */
export const everything = { q: '', upstream: '', state: '', 'waiting-for': '', 'failed-at': '', cause: '', since: '', until: '', below: '' };

/** What the reader has chosen lives after the "#", so that it can be linked to. */
export const chosen = () => new URLSearchParams(location.hash.slice(1));

/** @param {Record<string, string>} changes */
export function hashWith(changes) {
  const all = Object.entries({ ...Object.fromEntries(chosen()), ...changes });
  return `#${new URLSearchParams(all.filter(([, value]) => value))}`;
}

/** @param {HTMLElement} node @param {Record<string, string>} changes */
export function linked(node, changes) {
  node.addEventListener('click', () => node.setAttribute('href', hashWith(changes)));
  return having(node, { href: hashWith(changes) });
}

/** @param {string} state */
export const badge = (state) => el(`span.badge.${state}`, state);

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;

/** @param {import('./api.js').Item} it */
export const item = (it) => el('span.item', it.metadata && el('i', 'metadata'), it.kind !== 'url' && el('i', it.kind), it.text);

/** @param {number} ms */
export function span(ms) {
  if (ms < 1000) return `${Math.max(Math.round(ms), 0)} ms`;
  if (ms < 10e3) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 120e3) return `${Math.round(ms / 1000)} s`;
  if (ms < 7200e3) return `${Math.round(ms / 60e3)} min`;
  return ms < 172800e3 ? `${Math.round(ms / 3600e3)} h` : `${Math.round(ms / 86400e3)} d`;
}

/**
 * A date and time in the reader's zone, which it names.
 * @param {string} at
 */
export const moment = (at) => new Date(at).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' });

// Ages go by the node's clock, which the reader's need not match.
let skew = 0;
export const now = () => Date.now() + skew;

/** @param {Element} node */
function writeAge(node) {
  const ms = Math.abs(now() - Date.parse(node.getAttribute('datetime') ?? ''));
  const words = ms < 10e3 ? `${Math.round(ms / 1000)} s` : span(ms);
  if (node.textContent !== words) node.textContent = words;
}

/**
 * The distance to a time, which tick keeps current.
 * @param {string} at
 */
export function age(at) {
  const node = having(el('time.age'), { datetime: at, title: new Date(at).toLocaleString() });
  writeAge(node);
  return node;
}

/** @param {string} nodeTime */
export function tick(nodeTime) {
  skew = Date.parse(nodeTime) - Date.now();
  document.querySelectorAll('time.age').forEach(writeAge);
}
