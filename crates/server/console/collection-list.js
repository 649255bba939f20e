// The rail's list of collections: a page at a time, or those whose name has some text.

import { call, codeOf, messageOf } from "./api.js";
import { byId, el, inputById, isDisabled, KeyedList, setDisabled, setText } from "./dom.js";
import { bytes, count, sentence } from "./format.js";
import { Poller } from "./poll.js";
import { linkTo, selectedName } from "./route.js";

const PAGE_SIZE = 50;
const LARGEST_PAGE = 1000;
const REFRESH_MS = 5000;

const finder = inputById("find");
const rows = new KeyedList(byId("list"), (it) => it.name, makeRow);

/** The token of each page that has been reached, and of the next one. */
const tokens = [""];
let pageIndex = 0;
/** @type {Api.Collection[]} */
let shown = [];
/**
 * The server cannot search names, so all are read once when the user starts to type.
 * @type {Promise<Api.Collection[]> | null}
 */
let everything = null;

/** Fires "page" with the first page's collections as `detail`. */
export const listEvents = new EventTarget();
export const listPoller = new Poller(refresh);

/** @param {Api.Collection} collection */
function summary({ error, cold, stats, warnings }) {
  if (error) return "Cannot be opened";
  if (cold || !stats) return "In object storage";
  const size = `${count(stats.documents, "document")} · ${bytes(stats.disk_bytes)}`;
  return warnings.length ? `${count(warnings.length, "warning")} · ${size}` : size;
}

/** @param {Api.Collection} first */
function makeRow({ name }) {
  const detail = el("span", "");
  const link = el("a", "", el("b", "", name), detail);
  link.href = linkTo(name);
  link.title = name;
  return {
    element: el("li", "", link),
    update(/** @type {Api.Collection} */ collection) {
      setText(detail, summary(collection));
      detail.className = collection.error || collection.warnings.length ? "problem" : "hint";
      link.ariaCurrent = name === selectedName() ? "page" : null;
    },
  };
}

/**
 * @param {number} size
 * @param {string} token
 * @returns {Promise<Api.CollectionPage>}
 */
const readPage = (size, token) =>
  call("GET", `v1/collections?${new URLSearchParams({ page_size: String(size), page_token: token })}`);

async function readEverything() {
  const all = [];
  let token = "";
  do {
    const page = await readPage(LARGEST_PAGE, token);
    all.push(...page.collections);
    token = page.next_page_token;
  } while (token);
  return all;
}

const wantedText = () => finder.value.trim().toLowerCase();

/**
 * @param {string} text
 * @param {number} index
 */
async function read(text, index) {
  if (!text) {
    const page = await readPage(PAGE_SIZE, tokens[index] ?? "");
    tokens[index + 1] = page.next_page_token;
    return { collections: page.collections, hasMore: page.next_page_token !== "", note: "" };
  }
  const matches = (await (everything ??= readEverything())).filter((it) => it.name.toLowerCase().includes(text));
  const end = (index + 1) * PAGE_SIZE;
  const note = `${count(matches.length, "collection")} found`;
  return { collections: matches.slice(end - PAGE_SIZE, end), hasMore: end < matches.length, note };
}

async function refresh() {
  const [text, index] = [wantedText(), pageIndex];
  try {
    const { collections, hasMore, note } = await read(text, index);
    if (text !== wantedText() || index !== pageIndex) return 0;
    if (index > 0 && collections.length === 0) {
      pageIndex--;
      return 0;
    }
    shown = collections;
    rows.show(shown);
    setText(byId("list-note"), note || (shown.length ? "" : "None yet"));
    byId("pager").hidden = index === 0 && !hasMore;
    setText(byId("page-number"), `Page ${index + 1}`);
    setDisabled(byId("previous"), index === 0);
    setDisabled(byId("next"), !hasMore);
    if (!text && index === 0) listEvents.dispatchEvent(new CustomEvent("page", { detail: collections }));
  } catch (error) {
    everything = null;
    if (codeOf(error) === "unauthenticated") rows.show((shown = []));
    else if (codeOf(error) !== "unreachable") setText(byId("list-note"), sentence(messageOf(error)));
  }
  return REFRESH_MS;
}

/** Starts again from the first page, after collections have come or gone. */
export function reloadList() {
  finder.value = "";
  everything = null;
  pageIndex = 0;
  listPoller.now();
}

/**
 * Brings one row up to date without waiting for the next refresh.
 * @param {Api.Collection} collection
 */
export function updateListed(collection) {
  // In place, because `everything` may hold the same object.
  Object.assign(shown.find((it) => it.name === collection.name) ?? {}, collection);
  rows.show(shown);
}

addEventListener("hashchange", () => rows.show(shown));

finder.addEventListener("input", () => {
  if (!wantedText()) everything = null;
  pageIndex = 0;
  listPoller.now();
});

for (const [id, step] of Object.entries({ previous: -1, next: 1 })) {
  byId(id).addEventListener("click", () => {
    if (isDisabled(byId(id))) return;
    // The page after this one has no token until this one has come.
    setDisabled(byId("previous"), true);
    setDisabled(byId("next"), true);
    pageIndex += step;
    byId("list").scrollTop = 0;
    listPoller.now();
  });
}
