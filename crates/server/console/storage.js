// Where a collection's bytes are, beside its raw text and what stored vectors would take.

import { byId, el, redraw, stackedBar } from "./dom.js";
import { bytes, count, percent, roughly } from "./format.js";

/** @typedef {import("./dom.js").Part & {details?: Record<string, number>}} DiskPart */

/**
 * @param {Api.Stats} stats
 * @returns {DiskPart[]} They add up to `disk_bytes`.
 */
function partsOf({ disk_usage: usage, disk_bytes, index_bytes }) {
  const details = {
    Codes: usage.code_bytes,
    Graph: usage.graph_bytes,
    Codebooks: usage.codebook_bytes,
    Offsets: usage.offset_bytes,
    "Hub cache": usage.hub_cache_bytes,
  };
  const parts = [
    { label: "Compressed text", tone: "teal", amount: usage.text_bytes },
    { label: "Vector index", tone: "amber", amount: index_bytes, details },
    { label: "Keyword index", tone: "plum", amount: usage.keyword_bytes },
    { label: "Ids and metadata", tone: "blue", amount: usage.metadata_bytes },
    { label: "Write log", tone: "coral", amount: usage.log_bytes },
  ];
  const rest = parts.reduce((left, part) => left - part.amount, disk_bytes);
  return [...parts, { label: "Other files", tone: "grey", amount: rest }].filter((part) => part.amount > 0);
}

/**
 * @param {Api.Stats} stats
 * @param {DiskPart[]} parts
 */
function comparison({ disk_bytes, raw_text_bytes, stored_vector_bytes }, parts) {
  const largest = Math.max(disk_bytes, raw_text_bytes, stored_vector_bytes);
  const bars = [
    { label: "This collection, in all", tone: "", amount: disk_bytes },
    { label: "Its raw text", tone: "grey", amount: raw_text_bytes },
    { label: "Stored vectors alone", tone: "hatched", amount: stored_vector_bytes },
  ];
  const items = bars.map((it) => {
    const bar = stackedBar(it.tone ? [it] : parts);
    bar.style.width = `${(100 * it.amount) / largest}%`;
    return el("li", "", el("div", "section-head", el("span", "", it.label), el("b", "", bytes(it.amount))), bar);
  });
  return el("ul", "comparison", ...items);
}

/** @param {DiskPart[]} parts */
function table(parts) {
  /** @type {(className: string, label: Node | string, amount: number) => HTMLElement} */
  const row = (className, label, amount) =>
    el("tr", className, Object.assign(el("th", "", label), { scope: "row" }), el("td", "", bytes(amount)));
  const rows = parts.flatMap(({ label, tone, amount, details = {} }) => [
    row("", el("span", `key ${tone}`, label), amount),
    ...Object.entries(details).flatMap(([name, size]) => (size ? [row("detail", name, size)] : [])),
  ]);
  return el("table", "parts", el("caption", "unseen", "The parts on disk"), el("tbody", "", ...rows));
}

/**
 * What the picture would otherwise leave unexplained.
 * @param {Api.Stats} stats
 */
function remarks(stats) {
  const { buffered_passages: buffered, deleted_passages: deleted, smallest_index_budget: smallest } = stats;
  const said = [];
  if (buffered) {
    said.push(`The log still holds ${count(buffered, "passage")} with full embeddings, until the next compaction.`);
  }
  if (deleted) said.push(`Compaction will remove ${count(deleted, "deleted passage")}.`);
  if (!buffered && !deleted && stats.disk_bytes > stats.raw_text_bytes) {
    said.push("With so little text, or such short passages, the index, ids and metadata outweigh what compression saves.");
  }
  if (smallest !== null) {
    said.push(`The index budget cannot be met. The smallest that can is ${percent(smallest)} of the text.`);
  }
  said.push("The hatched bar is for comparison: one float32 vector a passage, with no text and no graph.");
  return said.map((text) => el("p", "hint", text));
}

/** @param {Api.Stats} stats */
export function showStorage(stats) {
  redraw(byId("storage-body"), stats, () => {
    if (stats.raw_text_bytes === 0) {
      return [el("p", "hint", `There is no text to compare with yet. Its files take ${bytes(stats.disk_bytes)}.`)];
    }
    const share = stats.disk_bytes / stats.raw_text_bytes;
    const figure = el("strong", "", share < 2 ? percent(share) : roughly(share));
    const words = ` ${share < 2 ? "of" : "times"} its raw text${stats.buffered_passages ? ", for now" : ""}`;
    const parts = partsOf(stats);
    return [el("p", "headline", figure, words), comparison(stats, parts), table(parts), ...remarks(stats)];
  });
}
