// The top line. It has the server's verdict, in its colours only while the page has evidence that it is current.

import { el, find, show } from './dom.js';

// The page asks every second, so an answer of this age shows that a request hangs, or that the tab has slept.
const longest = 5000;

/** @type {import('./api.js').Finding[]} */
let findings = [];

/** When the last refresh began that went well throughout. */
let confirmedAt = 0;

/**
 * Each source of requests keeps its trouble until it has itself been answered.
 * @type {Map<string, string>}
 */
const troubles = new Map();

function doubt() {
  for (const trouble of troubles.values()) return trouble;
  return document.hidden || Math.abs(Date.now() - confirmedAt) > longest ? 'waiting for tcdn' : '';
}

function draw() {
  const why = doubt(), shown = findings.map((f) => (why ? { ...f, tone: 'idle' } : f));
  const link = why ? `Out of date: ${why}` : 'Live';
  document.body.classList.toggle('stale', why !== '');
  show(find('#verdict', HTMLElement), shown, () => shown.flatMap(({ tone, words }) => [el(`span.${tone}`, words), ' ']));
  // Before the first answer there is nothing to be out of date, unless the reader must be told why none comes.
  const silent = findings.length === 0 && (troubles.size === 0 || !find('#login', HTMLElement).hidden);
  show(find('#link', HTMLElement), [link, silent], () => [!silent && link]);
}

/** @param {import('./api.js').Verdict} verdict */
export function setVerdict(verdict) {
  findings = [...verdict.findings];
  draw();
}

/** @param {string} source @param {string} trouble is empty once the source has been answered */
export function setTrouble(source, trouble) {
  if (trouble) troubles.set(source, trouble);
  else troubles.delete(source);
  draw();
}

/** @param {number} askedAt is used in place of the present, since a late answer may be old */
export function confirmCurrent(askedAt) {
  confirmedAt = askedAt;
  draw();
}

setInterval(draw, 250);
document.addEventListener('visibilitychange', draw);
document.addEventListener('resume', draw);
