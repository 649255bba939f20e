// Files from a drop anywhere on the page, and from the two pickers.

import { byId, inputById } from "./dom.js";

/** @typedef {{name: string, open: () => Promise<File>}} Source */

/** @type {(file: File) => Source} */
const fromFile = (file) => ({ name: file.webkitRelativePath || file.name, open: async () => file });

/** @param {string} name */
const isHidden = (name) => name.startsWith(".");

/**
 * The files under an entry, without hidden ones. A folder that cannot be listed fails as a file does.
 * @param {FileSystemEntry} entry
 * @returns {AsyncGenerator<Source>}
 */
async function* walk(entry) {
  const name = entry.fullPath.replace(/^\//, "");
  if (entry.isFile) {
    yield { name, open: () => new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject)) };
    return;
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  try {
    for (;;) {
      /** @type {FileSystemEntry[]} */
      const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
      if (batch.length === 0) return;
      for (const child of batch) if (!isHidden(child.name)) yield* walk(child);
    }
  } catch (error) {
    yield { name, open: () => Promise.reject(error) };
  }
}

/** @param {DataTransfer} transfer */
async function droppedFiles(transfer) {
  // The items are gone after the first await.
  const items = [...transfer.items].map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const sources = [];
  for (const { entry, file } of items) {
    if (entry?.isDirectory) for await (const source of walk(entry)) sources.push(source);
    else if (file) sources.push(fromFile(file));
  }
  return sources;
}

/**
 * @param {() => string} target The collection that takes files now, or empty.
 * @param {(collection: string, sources: Source[]) => void} add
 */
export function acceptFiles(target, add) {
  for (const [opener, id] of Object.entries({ "pick-files": "file-picker", "pick-folder": "folder-picker" })) {
    const picker = inputById(id);
    byId(opener).addEventListener("click", () => picker.click());
    picker.addEventListener("change", () => {
      const sources = [...(picker.files ?? [])].map(fromFile).filter(({ name }) => !name.split("/").slice(1).some(isHidden));
      picker.value = "";
      if (target()) add(target(), sources);
    });
  }

  let depth = 0;
  /** @type {(type: "dragenter" | "dragleave" | "dragover" | "drop", handle: (transfer: DataTransfer) => unknown) => void} */
  const onFiles = (type, handle) =>
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      // Otherwise the browser would leave the console to show the file.
      event.preventDefault();
      handle(event.dataTransfer);
      document.body.classList.toggle("is-dragging", depth > 0 && target() !== "");
    });
  onFiles("dragenter", () => depth++);
  onFiles("dragleave", () => (depth = Math.max(0, depth - 1)));
  onFiles("dragover", (transfer) => (transfer.dropEffect = target() ? "copy" : "none"));
  onFiles("drop", async (transfer) => {
    depth = 0;
    const collection = target();
    if (collection) add(collection, await droppedFiles(transfer));
  });
}
