import { byId, setText } from "./dom.js";

const VIEWS = /** @type {const} */ (["locked", "empty", "message", "collection"]);

/** @param {typeof VIEWS[number]} view */
export function showView(view) {
  for (const name of VIEWS) {
    const element = byId(`view-${name}`);
    // A keyboard user would otherwise be sent back to the top of the page.
    if (name !== view && element.contains(document.activeElement)) byId("main").focus();
    element.hidden = name !== view;
  }
}

/**
 * @param {string} title
 * @param {string} text
 */
export function showMessage(title, text) {
  setText(byId("message-title"), title);
  setText(byId("message-text"), text);
  showView("message");
}
