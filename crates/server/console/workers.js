// The load on the server's workers, from the change in their counters between two polls.

import { call } from "./api.js";
import { byId, el, KeyedList, setText } from "./dom.js";
import { count, number, sentence } from "./format.js";
import { Poller } from "./poll.js";

const REFRESH_MS = 2000;
const SAMPLES = 30;
/** A shorter span says little, because a batch counts only once it has ended. */
const SHORTEST_SPAN_MS = 1000;

const rows = new KeyedList(byId("workers"), (worker) => worker.name, makeRow);

/** @type {Api.Model[]} */
export let models = [];

export const serverPoller = new Poller(async () => {
  // The banner or the key dialog tells of a failure.
  await call("GET", "v1/server").then(showServer, () => {});
  return REFRESH_MS;
});

/** @param {Api.Worker} first */
function makeRow(first) {
  const [load, detail] = [el("span", "", "–"), el("p", "hint")];
  const history = el("div", "history", ...Array.from({ length: SAMPLES }, () => el("span", "idle")));
  history.ariaHidden = "true";
  let last = { worker: first, at: performance.now() };
  let textsPerSecond = 0;

  /** @param {Api.Worker} worker */
  function sample(worker) {
    const at = performance.now();
    const span = at - last.at;
    if (span < SHORTEST_SPAN_MS) return;
    // The counters start again with the server.
    const busyMs = Math.max(0, worker.busy_micros - last.worker.busy_micros) / 1000;
    const share = worker.slots ? Math.min(1, busyMs ? busyMs / span / worker.slots : worker.running / worker.slots) : 0;
    textsPerSecond = (Math.max(0, worker.texts - last.worker.texts) * 1000) / span;
    last = { worker, at };
    setText(load, worker.slots ? `${number(share * 100)}% busy` : "–");
    history.firstElementChild?.remove();
    history.appendChild(el("span", share ? "" : "idle")).style.height = `${share * 100}%`;
  }

  return {
    element: el("li", "", el("div", "section-head", el("b", "", first.name), load), history, detail),
    update(/** @type {Api.Worker} */ worker) {
      sample(worker);
      const parts = worker.slots
        ? [`${worker.running} of ${count(worker.slots, "slot")}`, `${number(textsPerSecond)} texts/s`]
        : ["Away, or not used yet"];
      if (worker.failed_batches) parts.push(`${number(worker.failed_batches)} failed`);
      setText(detail, parts.join(" · "));
    },
  };
}

/** @param {Api.Server} server */
function showServer(server) {
  models = server.models;
  rows.show(server.workers);
  const { search_texts, write_texts, upkeep_texts, refused_calls } = server.queue;
  const waiting = Object.entries({ searches: search_texts, writes: write_texts, upkeep: upkeep_texts })
    .filter(([, texts]) => texts > 0)
    .map(([purpose, texts]) => `${number(texts)} for ${purpose}`);
  const refused = refused_calls ? ` · ${count(refused_calls, "call")} refused` : "";
  setText(byId("queue"), (waiting.length ? `Texts waiting: ${waiting.join(", ")}` : "Nothing is waiting") + refused);
  setText(byId("model-errors"), models.flatMap((it) => (it.error ? [sentence(`${it.name}: ${it.error}`)] : [])).join(" "));
  setText(byId("version"), `Version ${server.version}`);
}
