// Helpers that build DOM elements and format text. Strings only ever become text nodes, so a node's
// name is never parsed as markup.

const byId = (id) => document.getElementById(id);

function html(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const figure = (amount) => amount.toLocaleString("en");
const count = (amount, noun) => `${figure(amount)} ${noun}${Number(amount) === 1 ? "" : "s"}`;
const joined = (items, separator) => items.flatMap((item, i) => (i ? [separator, item] : [item]));
const largest = (numbers) => numbers.reduce((a, b) => Math.max(a, b), 0);

// Unicode does not take these letters apart into a plain letter and a mark.
const PLAIN_SPELLINGS = new Map(
  "ł:l ø:o đ:d ð:d ħ:h ŧ:t ı:i ŋ:n ə:e ɛ:e ɔ:o ɓ:b ɗ:d ƙ:k ß:ss æ:ae œ:oe þ:th ς:σ ’:' ʻ:' –:-"
    .split(" ")
    .map((pair) => pair.split(":")),
);

/** Returns a text as a search compares it: without case, accents, ligatures or full widths. */
function folded(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").trim();
  return bare.replace(/[^ -~]/g, (letter) => PLAIN_SPELLINGS.get(letter) ?? letter);
}

/** Formats a BigInt of millionths as a decimal number, without losing a digit. */
function decimal(millionths) {
  const digits = String(millionths < 0n ? -millionths : millionths).padStart(7, "0");
  const fraction = digits.slice(-6).replace(/0+$/, "");
  return (millionths < 0n ? "-" : "") + digits.slice(0, -6) + (fraction && `.${fraction}`);
}
