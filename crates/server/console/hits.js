// The list of hits. When the exact ones arrive, those that stay slide to their new places.

import { button, byId, el, KeyedList, redraw, setText } from "./dom.js";
import { exactJson } from "./json.js";

const PASSAGE_CHARS = 280;
const VALUE_CHARS = 120;
const EXCERPT_LINES = 6;
const LAYOUTS = ["lines", "markdown", "code", "pages"];
const MOTION = { duration: 260, easing: "ease-out" };

/** @typedef {{hit: Api.Hit, isProvisional: boolean}} Shown */

const list = byId("hits");
const rows = new KeyedList(list, ({ hit }) => `${hit.start_byte} ${hit.id}`, makeRow);

/**
 * The start of a long text, with a button for the rest.
 * @param {string} text
 * @param {number} chars
 */
function excerpt(text, chars) {
  const lines = text.slice(0, chars).split("\n");
  if (text.length < chars * 1.25 && lines.length <= EXCERPT_LINES) return [text];
  // It ends between words if it can, and never inside a surrogate pair.
  const start = `${lines.slice(0, EXCERPT_LINES).join("\n").replace(/[,;:.]?\s+\S{0,20}$|[\ud800-\udbff]$/, "")}…`;
  const words = el("span", "", start);
  const toggle = button("link", "Show all", () => {
    const expand = toggle.ariaExpanded === "false";
    words.textContent = expand ? text : start;
    toggle.textContent = expand ? "Show less" : "Show all";
    toggle.ariaExpanded = String(expand);
  });
  toggle.ariaExpanded = "false";
  return [words, toggle];
}

/**
 * Sorts the metadata into the hit's place, such as "a.pdf · page 3", and the rest.
 * @param {Api.Hit} hit
 */
function describe({ id, metadata }) {
  const place = [];
  const rest = new Set(Object.keys(metadata));
  if (typeof metadata.path === "string") {
    rest.delete("path");
    if (metadata.path !== id) place.push(metadata.path);
  }
  for (const key of ["page", "line", "row"].filter((it) => typeof metadata[it] === "number")) {
    rest.delete(key);
    place.push(`${key} ${exactJson(metadata, key)}`);
  }
  if (LAYOUTS.some((layout) => layout === metadata.layout)) rest.delete("layout");
  const fields = [...rest].map((key) => {
    const value = metadata[key];
    return { key, value: typeof value === "string" && value.trim() ? value : exactJson(metadata, key) };
  });
  return { place: place.join(" · "), fields };
}

/** @param {Shown} first */
function makeRow(first) {
  const place = el("span", "place");
  const score = el("span", "");
  const badge = el("span", "score", el("span", "unseen", "Score "), score);
  const source = el("div", "hit-source", el("h3", "", el("bdi", "", first.hit.id)), " ", place);
  const body = el("div", "");
  return {
    element: el("li", "hit", el("div", "hit-head", source, badge), body),
    update(/** @type {Shown} */ { hit, isProvisional }) {
      const isEstimate = isProvisional || hit.estimated;
      setText(score, `${isEstimate ? "≈ " : ""}${hit.score.toFixed(3)}`);
      badge.classList.toggle("estimated", isEstimate);
      badge.title = isEstimate ? "Estimated from the codes" : String(hit.score);
      const { fields, place: where } = describe(hit);
      setText(place, where);
      redraw(body, [hit.text, fields], () => {
        const passage = el("p", "passage", ...excerpt(hit.text.replace(/^\s*\n/, "").trimEnd(), PASSAGE_CHARS));
        passage.dir = "auto";
        passage.classList.toggle("code", hit.metadata.layout === "code");
        const pairs = fields.map(({ key, value }) =>
          el("div", "", el("dt", "", key), el("dd", "", ...excerpt(value, VALUE_CHARS))),
        );
        return pairs.length ? [passage, el("dl", "metadata", ...pairs)] : [passage];
      });
    },
  };
}

/**
 * @param {Api.Hit[]} hits
 * @param {boolean} isProvisional
 */
export function showHits(hits, isProvisional) {
  const tops = () => new Map([...list.children].map((row) => [row, /** @type {HTMLElement} */ (row).offsetTop]));
  const before = tops();
  rows.show(hits.map((hit) => ({ hit, isProvisional })));
  list.ariaBusy = String(isProvisional);
  if (matchMedia("(prefers-reduced-motion: reduce)").matches) return;
  for (const [row, top] of tops()) {
    const was = before.get(row);
    if (was === undefined) row.animate({ opacity: [0, 1] }, MOTION);
    else if (was !== top) row.animate({ translate: [`0 ${was - top}px`, "0 0"] }, MOTION);
  }
}
