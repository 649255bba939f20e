// Starts the console, and decides what its main view shows.

import { call, connection, hasKey, setKey } from "./api.js";
import { listEvents, listPoller, reloadList } from "./collection-list.js";
import { collectionPoller, selectCollection } from "./collection.js";
import { askForKey, formDialog } from "./dialogs.js";
import { byId, find, inputById, setText } from "./dom.js";
import { linkTo, selectedName } from "./route.js";
import { showMessage, showView } from "./views.js";
import { models, serverPoller } from "./workers.js";

const DEFAULT_ORIGIN = "http://127.0.0.1:7433";

const pollers = [serverPoller, listPoller, collectionPoller];
const modelChoice = find("#create-model", HTMLSelectElement);
let isLocked = false;

function followAddress() {
  if (isLocked) return;
  selectCollection(selectedName());
  if (selectedName()) return;
  showMessage("Featherdex", "Reading the collections…");
  reloadList();
}

function start() {
  byId("key-open").hidden = !hasKey();
  serverPoller.now();
  reloadList();
  if (isLocked) {
    isLocked = false;
    followAddress();
  } else {
    byId("action-error").replaceChildren();
    collectionPoller.now();
  }
}

listEvents.addEventListener("page", (event) => {
  if (selectedName() || isLocked) return;
  const collections = /** @type {CustomEvent<Api.Collection[]>} */ (event).detail;
  // Selecting a cold collection would fetch it from object storage, which the user has not asked for.
  const first = collections.find((it) => !it.cold && !it.error);
  if (first) location.replace(linkTo(first.name));
  else if (collections.length) showMessage("Choose a collection", "One that is in object storage is opened when you select it.");
  else showView("empty");
});

/** @param {boolean} isAway */
function showAway(isAway) {
  const wasAway = !byId("away").hidden;
  byId("away").hidden = !isAway;
  document.body.classList.toggle("is-away", isAway);
  if (wasAway && !isAway && !isLocked) for (const poller of pollers) poller.now();
}

connection.addEventListener("unreachable", () => showAway(true));
connection.addEventListener("answered", () => showAway(false));
connection.addEventListener("keychange", start);
connection.addEventListener("unauthenticated", () => {
  if (isLocked) return;
  isLocked = true;
  setKey("");
  for (const poller of pollers) poller.stop();
  selectCollection("");
  showView("locked");
  askForKey();
});

const openCreateDialog = formDialog("create-dialog", async () => {
  const name = inputById("create-name").value.trim();
  const config = {
    model: modelChoice.value,
    long_text: find("#create-long-text", HTMLSelectElement).value,
    keyword_index: inputById("create-keywords").checked,
  };
  await call("POST", "v1/collections", { body: { name, config } });
  location.hash = linkTo(name);
  setMenuOpen(false);
  reloadList();
  collectionPoller.now();
});

function askForCollection() {
  const options = models.map((it) => new Option(it.name, it.name, it.is_default, it.is_default));
  modelChoice.replaceChildren(...(options.length ? options : [new Option("The server's default", "")]));
  openCreateDialog();
}

/** @param {boolean} isOpen On a narrow screen, the list of collections folds away. */
function setMenuOpen(isOpen) {
  byId("menu").ariaExpanded = String(isOpen);
}

byId("create-open").addEventListener("click", askForCollection);
byId("create-first").addEventListener("click", askForCollection);
byId("unlock").addEventListener("click", askForKey);
byId("key-open").addEventListener("click", askForKey);
byId("skip").addEventListener("click", () => byId("main").focus());
byId("menu").addEventListener("click", () => setMenuOpen(byId("menu").ariaExpanded !== "true"));
byId("list").addEventListener("click", (event) => {
  if (!(event.target instanceof Element && event.target.closest("a"))) return;
  setMenuOpen(false);
  byId("main").focus();
});
addEventListener("hashchange", followAddress);
addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.closest("input, select, dialog");
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  inputById("query").focus();
});

const urlFlag = location.origin === DEFAULT_ORIGIN ? "" : ` --url ${location.origin}`;
setText(byId("import-command"), `featherdex import notes FOLDER${urlFlag}`);
followAddress();
start();
