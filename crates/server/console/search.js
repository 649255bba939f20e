// The search form, its errors, and what a search cost.

import { call, codeOf, collectionPath, messageOf, searchStream } from "./api.js";
import { errorNotice } from "./dialogs.js";
import { button, byId, el, find, inputById, isDisabled, setDisabled, setText, stackedBar } from "./dom.js";
import { count, duration, number } from "./format.js";
import { showHits } from "./hits.js";

const TYPING_PAUSE_MS = 250;
const POINTER_CONTEXT = 40;
const BRIEFEST_STEP_MICROS = 100;

const form = find("#search", HTMLFormElement);
const [query, filter, recall, k] = [inputById("query"), inputById("filter"), inputById("recall"), inputById("k")];

/** @type {Api.Collection | null} */
let collection = null;
let running = new AbortController();
let typingTimer = 0;
let lastRequest = "";

const mode = () => String(new FormData(form).get("mode"));

/**
 * @param {(Node | string)[]} status
 * @param {Node[]} times
 */
function showStatus(status, times) {
  byId("search-status").replaceChildren(...status);
  byId("times").replaceChildren(...times);
}

/** @param {string} text */
function showWaiting(text) {
  const bar = el("progress", "");
  bar.ariaLabel = "Searching";
  showStatus([text], [bar]);
}

/**
 * @param {number} hits
 * @param {Api.SearchStats} stats
 */
function showCost(hits, { times, recomputed, cache_hits, codes_scored }) {
  const known = [
    { label: "Query", tone: "blue", amount: times.query_micros },
    { label: "Filter", tone: "plum", amount: times.filter_micros },
    { label: "Index", tone: "amber", amount: times.index_micros },
    { label: "Text", tone: "teal", amount: times.text_micros },
    { label: "Recompute", tone: "coral", amount: times.recompute_micros },
  ];
  const rest = known.reduce((left, step) => left - step.amount, times.total_micros);
  const steps = [...known, { label: "Other", tone: "grey", amount: rest }].filter((step) => step.amount >= BRIEFEST_STEP_MICROS);
  const keys = steps.map(({ label, tone, amount }) => el("li", `key ${tone}`, `${label} ${duration(amount)}`));
  const work = `${count(recomputed, "embedding")} recomputed · ${number(cache_hits)} cached · ${count(codes_scored, "code")} scored`;
  showStatus(
    [el("strong", "", `${count(hits, "hit")} in ${duration(times.total_micros)}`), " ", work],
    [stackedBar(steps), el("ul", "", ...keys)],
  );
}

/**
 * The filter, with the character that the server named marked.
 * @param {string} expression
 * @param {number} column From 1, in code points.
 */
function pointer(expression, column) {
  const chars = [...expression];
  const start = Math.max(0, column - 1 - POINTER_CONTEXT);
  const end = column + POINTER_CONTEXT;
  const before = (start ? "…" : "") + chars.slice(start, column - 1).join("");
  const after = chars.slice(column, end).join("") + (end < chars.length ? "…" : "");
  return el("pre", "pointer", before, el("mark", "", chars[column - 1] ?? " "), after);
}

/** @param {string} name */
function keywordOffer(name) {
  const offer = button("", "Switch the keyword index on", async () => {
    if (isDisabled(offer)) return;
    setDisabled(offer, true);
    offer.textContent = "Building the index…";
    const failure = await call("PATCH", collectionPath(name), { body: { keyword_index: true } }).then(
      () => null,
      errorNotice,
    );
    if (collection?.name !== name) return;
    if (document.activeElement === offer) query.focus();
    if (failure) byId("search-error").replaceChildren(failure);
    else search();
  });
  const why = "Keyword and hybrid search need a keyword index, which this collection lacks. It embeds nothing, but takes some disk.";
  return el("div", "notice", why, offer);
}

/**
 * @param {unknown} error
 * @param {string} name
 * @param {string} expression
 */
function explain(error, name, expression) {
  const message = messageOf(error);
  if (codeOf(error) === "failed_precondition" && message.includes("no keyword index")) return keywordOffer(name);
  const notice = errorNotice(error);
  const column = /filter is not valid at line 1, column (\d+)/.exec(message)?.[1];
  if (column) {
    filter.ariaInvalid = "true";
    notice.append(pointer(expression, Number(column)));
  }
  return notice;
}

function showIdleHint() {
  if (lastRequest) return;
  const isEmpty = collection?.stats?.documents === 0;
  const hint = isEmpty ? "Nothing to search yet. Add some files first." : "Hits appear as you type, and then settle on their exact scores.";
  setText(byId("search-hint"), hint);
}

function cancel() {
  clearTimeout(typingTimer);
  running.abort();
  running = new AbortController();
  filter.ariaInvalid = null;
  byId("search-error").replaceChildren();
}

function clear() {
  cancel();
  lastRequest = "";
  showHits([], false);
  showStatus([], []);
  showIdleHint();
}

const requestBody = () => ({
  query: query.value,
  mode: mode(),
  k: k.valueAsNumber,
  ...(recall.disabled ? {} : { target_recall: recall.valueAsNumber }),
  ...(filter.value.trim() ? { filter: filter.value } : {}),
});

async function search() {
  if (!collection || !query.value.trim()) return clear();
  cancel();
  const [{ name }, { signal }, body] = [collection, running, requestBody()];
  lastRequest = JSON.stringify(body);
  setText(byId("search-hint"), "");
  showWaiting("Searching…");
  /** @type {Api.Hit[]} */
  const guesses = [];
  let isSettled = false;
  try {
    if (!k.validity.valid) throw new Error("the number of hits must be a whole number, 1 or more");
    await searchStream(name, body, signal, ({ hits, stats, provisional }) => {
      if (provisional) {
        guesses.push(...hits);
        showHits(guesses, true);
        showWaiting("A first guess from the codes. Recomputing the exact scores…");
      } else if (stats) {
        isSettled = true;
        showHits(hits, false);
        showCost(hits.length, stats);
        if (!hits.length) setText(byId("search-hint"), body.filter ? "No passage matches with this filter." : "No passage matches.");
      }
    });
    if (!isSettled) throw new Error("the reply ended before the exact hits came");
  } catch (error) {
    if (signal.aborted) return;
    showHits([], false);
    showStatus([], []);
    byId("search-error").replaceChildren(explain(error, name, body.filter ?? ""));
  }
}

function searchIfChanged() {
  if (JSON.stringify(requestBody()) !== lastRequest) search();
}

function showOptions() {
  recall.disabled = mode() === "keyword";
  setText(byId("recall-value"), recall.valueAsNumber.toFixed(2));
}

/**
 * Another collection starts with no query, and no filter over fields that it may lack.
 * @param {Api.Collection | null} target
 */
export function searchIn(target) {
  const isAnother = target?.name !== collection?.name;
  collection = target;
  if (!isAnother) return showIdleHint();
  query.value = filter.value = "";
  if (target && !target.config?.keyword_index) find("[value=semantic]", HTMLInputElement, form).checked = true;
  showOptions();
  clear();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  search();
});
form.addEventListener("input", showOptions);
form.addEventListener("change", searchIfChanged);
query.addEventListener("input", () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(searchIfChanged, TYPING_PAUSE_MS);
});
