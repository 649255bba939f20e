// The selected collection: keeps its view current, and compacts or drops it.

import { showActivity } from "./activity.js";
import { call, codeOf, collectionPath, messageOf } from "./api.js";
import { reloadList, updateListed } from "./collection-list.js";
import { errorNotice, formDialog } from "./dialogs.js";
import { byId, el, inputById, redraw, setDisabled, setText } from "./dom.js";
import { acceptFiles } from "./file-sources.js";
import { bytes, count, sentence } from "./format.js";
import { Poller } from "./poll.js";
import { searchIn } from "./search.js";
import { showStorage } from "./storage.js";
import { forgetUploads, isUploading, showUploads, upload } from "./uploads.js";
import { showMessage, showView } from "./views.js";

const BUSY_MS = 600;
const IDLE_MS = 2500;
const FAILED_MS = 5000;

let name = "";
/** @type {Api.Collection | null} */
let current = null;
let reading = new AbortController();
/** @type {Set<string>} */
const compacting = new Set();

export const collectionPoller = new Poller(refresh);

/**
 * @param {Api.Collection | null} collection Null while it loads, and when it cannot be opened.
 * @param {string} facts
 * @param {string} error
 * @returns {boolean} Whether the server is at work on it.
 */
function show(collection, facts, error = "") {
  current = collection;
  setText(byId("name"), name);
  setText(byId("facts"), facts);
  byId("workspace").hidden = byId("compact").hidden = !collection;
  setDisabled(byId("compact"), compacting.has(name));
  const warnings = [...(collection?.warnings ?? [])];
  if (collection?.reindex?.error) warnings.push(`the move to ${collection.reindex.model} failed: ${collection.reindex.error}`);
  redraw(byId("notices"), [error, warnings], () => [
    ...(error ? [el("p", "notice bad", sentence(error))] : []),
    ...warnings.map((warning) => el("p", "notice warn", el("strong", "", "Warning. "), sentence(warning))),
  ]);
  if (collection?.stats) showStorage(collection.stats);
  if (collection) searchIn(collection);
  showUploads(name);
  showView("collection");
  return showActivity(collection, compacting.has(name));
}

/** @param {Api.Collection} collection */
function factsOf({ stats, config }) {
  if (!stats || !config) return "";
  const facts = [count(stats.documents, "document"), count(stats.passages, "passage"), config.model];
  return [...facts, ...(config.keyword_index ? ["keyword index"] : [])].join(" · ");
}

/** @param {unknown} error */
function showFailure(error) {
  const code = codeOf(error);
  if (code === "unreachable" || code === "unauthenticated") return;
  // A busy server is no reason to take the user's hits away.
  if (current && (code === "resource_exhausted" || code === "unavailable")) return;
  if (["not_found", "invalid_argument", "permission_denied"].includes(code)) {
    current = null;
    searchIn(null);
    showMessage(code === "permission_denied" ? "Not allowed" : "No such collection", sentence(messageOf(error)));
  } else {
    show(null, "This collection cannot be opened.", messageOf(error));
  }
}

async function refresh() {
  if (!name) return FAILED_MS;
  // It has no time limit, because a cold collection may take long to fetch.
  const { signal } = reading;
  try {
    /** @type {{collection: Api.Collection}} */
    const { collection } = await call("GET", collectionPath(name), { signal });
    signal.throwIfAborted();
    updateListed(collection);
    const isBusy = show(collection, factsOf(collection));
    return isBusy || isUploading(name) ? BUSY_MS : IDLE_MS;
  } catch (error) {
    if (!signal.aborted) showFailure(error);
    return FAILED_MS;
  }
}

/** @param {string} selected Empty for none. */
export function selectCollection(selected) {
  name = selected;
  current = null;
  reading.abort();
  reading = new AbortController();
  searchIn(null);
  clearOutcome();
  document.title = name ? `${name} · Featherdex` : "Featherdex";
  if (!name) return collectionPoller.stop();
  show(null, "Opening…");
  collectionPoller.now();
}

function clearOutcome() {
  byId("action-error").replaceChildren();
  byId("action-result").replaceChildren();
}

byId("compact").addEventListener("click", async () => {
  const target = name;
  if (compacting.has(target)) return;
  compacting.add(target);
  clearOutcome();
  collectionPoller.now();
  try {
    /** @type {{collection: Api.Collection}} */
    const { collection } = await call("POST", `${collectionPath(target)}/compact`, { body: {} });
    const done = el("span", "", `Compacted to ${bytes(collection.stats?.disk_bytes ?? 0)}`);
    if (name === target) byId("action-result").replaceChildren(done);
    setTimeout(() => done.remove(), 8000);
  } catch (error) {
    if (name === target) byId("action-error").replaceChildren(errorNotice(error));
  }
  compacting.delete(target);
  collectionPoller.now();
});

const openDropDialog = formDialog("drop-dialog", async () => {
  // The name that the user was shown, even if the address has changed since.
  const target = byId("drop-name").textContent ?? "";
  if (inputById("drop-confirm").value.trim() !== target) throw new Error("that is not the collection's name");
  await call("DELETE", collectionPath(target));
  forgetUploads(target);
  if (name === target) location.replace("#");
  else reloadList();
});

byId("drop-open").addEventListener("click", () => {
  setText(byId("drop-name"), name);
  openDropDialog();
});

acceptFiles(
  () => current?.name ?? "",
  async (target, sources) => {
    const finished = upload(target, sources);
    showUploads(name);
    byId("files").scrollIntoView({ block: "nearest" });
    collectionPoller.now();
    await finished;
    collectionPoller.now();
  },
);
