// Progress bars for what the server is doing to a collection.

import { byId, el, KeyedList, setText } from "./dom.js";
import { bytes, count, number } from "./format.js";

/** @typedef {{title: string, done: number, total: number, detail: string}} Task */

const rows = new KeyedList(byId("activity"), (task) => task.title, makeRow);

/** @param {Task} first */
function makeRow({ title }) {
  const [detail, bar] = [el("span", "hint"), el("progress", "")];
  bar.ariaLabel = title;
  return {
    element: el("li", "", el("div", "section-head", el("strong", "", title), detail), bar),
    update(/** @type {Task} */ task) {
      setText(detail, task.detail);
      if (task.total) bar.value = task.done / task.total;
      else bar.removeAttribute("value");
    },
  };
}

/** @type {(title: string, progress: Api.Progress) => Task} */
const passageTask = (title, { done_passages: done, total_passages: total }) => ({
  title,
  done,
  total,
  detail: total ? `${number(done)} of ${count(total, "passage")}` : "",
});

/**
 * @param {Api.Collection | null} collection
 * @param {boolean} isCompacting This tab has asked, though the server may not report it yet.
 * @returns {boolean} Whether anything is under way.
 */
export function showActivity(collection, isCompacting) {
  const { adding, compaction, reindex } = collection ?? {};
  const tasks = [];
  if (adding) tasks.push(passageTask("Embedding new text", adding));
  if (compaction || isCompacting) tasks.push(passageTask("Compacting", compaction ?? { done_passages: 0, total_passages: 0 }));
  if (reindex && !reindex.error) {
    const { model, done_text_bytes: done, total_text_bytes: total } = reindex;
    tasks.push({ title: `Moving to ${model}`, done, total, detail: `${bytes(done)} of ${bytes(total)} of text` });
  }
  rows.show(tasks);
  return tasks.length > 0;
}
