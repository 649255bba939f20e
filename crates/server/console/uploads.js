// Each collection's queue of files. It goes on while another collection is shown.

import { addFile, codeOf } from "./api.js";
import { errorNotice } from "./dialogs.js";
import { button, byId, el, redraw, setText } from "./dom.js";
import { bytes, count, number } from "./format.js";

/** @typedef {import("./file-sources.js").Source} Source */

const SOUND_ROWS_KEPT = 100;
/** After one of these, every other file would fail alike. */
const FATAL_CODES = ["unreachable", "unauthenticated", "permission_denied", "not_found"];

/** @type {Map<string, Queue>} */
const queues = new Map();

class Queue {
  /** @type {Source[]} */
  #waiting = [];
  /** @type {HTMLElement[]} */
  #soundRows = [];
  #totals = { files: 0, done: 0, troubled: 0, documents: 0 };
  #stopper = new AbortController();
  #collection;
  #summary = el("p", "");
  #rows = el("ul", "");
  #button = button("small", "Stop", () => (this.isRunning ? this.stop() : this.#dismiss()));
  element = el("div", "uploads", el("div", "section-head", this.#summary, this.#button), this.#rows);
  isRunning = false;

  /** @param {string} collection */
  constructor(collection) {
    this.#collection = collection;
    this.#summary.role = "status";
    this.#rows.tabIndex = 0;
    this.#rows.ariaLabel = "Files, newest first";
  }

  /** @param {Source[]} sources */
  async add(sources) {
    this.#waiting = this.#waiting.concat(sources);
    if (!this.isRunning) this.#totals = { files: 0, done: 0, troubled: 0, documents: 0 };
    this.#totals.files += sources.length;
    if (this.isRunning) return this.#showSummary();
    this.isRunning = true;
    for (let source; (source = this.#waiting.shift()); ) {
      this.#showSummary();
      await this.#send(source);
    }
    this.isRunning = false;
    this.#showSummary();
  }

  stop() {
    this.#waiting = [];
    this.#stopper.abort();
    this.#stopper = new AbortController();
  }

  #dismiss() {
    forgetUploads(this.#collection);
    byId("pick-files").focus();
  }

  #showSummary() {
    const { files, done, troubled, documents } = this.#totals;
    const parts = [
      this.isRunning ? `File ${number(done + 1)} of ${number(files)}` : count(done, "file"),
      `${count(documents, "document")} added`,
    ];
    if (troubled) parts.push(`${number(troubled)} with problems`);
    if (!this.isRunning && done < files) parts.push(`${number(files - done)} not sent`);
    setText(this.#summary, files ? parts.join(" · ") : "There were no files to add.");
    setText(this.#button, this.isRunning ? "Stop" : "Clear");
  }

  /** @param {Source} source */
  async #send({ name, open }) {
    const { signal } = this.#stopper;
    const [state, bar, problems] = [el("p", "hint", "Opening…"), el("progress", ""), el("ul", "")];
    bar.ariaLabel = name;
    const row = el("li", "upload", el("b", "", name), state, bar, problems);
    this.#rows.prepend(row);
    let added = 0;
    let isTroubled = false;
    let ending = "";
    try {
      const file = await open();
      signal.throwIfAborted();
      /** @param {number} sent */
      const onSent = (sent) => {
        const isSent = sent >= file.size;
        if (isSent) bar.removeAttribute("value");
        else bar.value = sent / file.size;
        if (!added) setText(state, isSent ? "Reading and embedding…" : `Sent ${bytes(sent)} of ${bytes(file.size)}`);
      };
      /** @param {Api.FileLine} line */
      const onLine = (line) => {
        added = line.added_documents;
        isTroubled = line.problem_count > 0;
        setText(state, `${count(added, "document")} so far…`);
        const unlisted = line.problem_count - line.problems.length;
        const texts = unlisted ? [...line.problems, `And ${number(unlisted)} more.`] : line.problems;
        redraw(problems, texts, () => texts.map((text) => el("li", "problem", text)));
      };
      onSent(0);
      await addFile(this.#collection, name, file, { signal, onSent, onLine });
    } catch (error) {
      ending = signal.aborted ? "Stopped. " : "Failed. ";
      isTroubled ||= !signal.aborted;
      if (!signal.aborted) row.append(errorNotice(error));
      if (FATAL_CODES.includes(codeOf(error))) this.#waiting = [];
    }
    bar.remove();
    setText(state, `${ending}${count(added, "document")} added`);
    this.#totals.done++;
    this.#totals.documents += added;
    if (isTroubled) this.#totals.troubled++;
    else if (this.#soundRows.push(row) > SOUND_ROWS_KEPT) this.#soundRows.shift()?.remove();
  }
}

/**
 * Resolves once the queue is empty, or at once if it was already at work.
 * @param {string} collection
 * @param {Source[]} sources
 */
export function upload(collection, sources) {
  const queue = queues.get(collection) ?? new Queue(collection);
  queues.set(collection, queue);
  return queue.add(sources);
}

/** @param {string} collection */
export const isUploading = (collection) => queues.get(collection)?.isRunning ?? false;

/** @param {string} collection */
export function showUploads(collection) {
  const element = queues.get(collection)?.element;
  if (!element?.isConnected) byId("upload-list").replaceChildren(element ?? "");
}

/** @param {string} collection */
export function forgetUploads(collection) {
  queues.get(collection)?.stop();
  queues.get(collection)?.element.remove();
  queues.delete(collection);
}

addEventListener("beforeunload", (event) => {
  if ([...queues.keys()].some(isUploading)) event.preventDefault();
});
