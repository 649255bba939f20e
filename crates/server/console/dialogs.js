// What the dialogs share, the one that asks for a key, and how a failed call is shown.

import { call, codeOf, connection, hasKey, messageOf, setKey } from "./api.js";
import { button, byId, el, find, inputById, isDisabled, setDisabled } from "./dom.js";
import { sentence } from "./format.js";

/** @param {unknown} error */
export function errorNotice(error) {
  const notice = el("div", "notice bad", sentence(messageOf(error)));
  if (codeOf(error) === "permission_denied" && hasKey()) {
    notice.prepend(el("strong", "", "Not allowed. "));
    notice.append(button("small", "Use another key", askForKey));
  }
  return notice;
}

/**
 * Wires up a dialog's form, which stays open with the error if `submit` throws.
 * @param {string} id
 * @param {() => Promise<void>} submit
 * @returns {() => void} Opens it.
 */
export function formDialog(id, submit) {
  const dialog = find(`#${id}`, HTMLDialogElement);
  const form = find("form", HTMLFormElement, dialog);
  const alert = find("[role=alert]", HTMLElement, dialog);
  const submitButton = find("[type=submit]", HTMLElement, dialog);
  find("[data-close]", HTMLElement, dialog).addEventListener("click", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isDisabled(submitButton)) return;
    setDisabled(submitButton, true);
    alert.replaceChildren();
    try {
      await submit();
      dialog.close();
      form.reset();
    } catch (error) {
      alert.replaceChildren(errorNotice(error));
      // It may have been closed during the call.
      if (!dialog.open) dialog.showModal();
    }
    setDisabled(submitButton, false);
  });
  return () => {
    if (dialog.open) return;
    form.reset();
    alert.replaceChildren();
    dialog.showModal();
  };
}

const openKeyDialog = formDialog("key-dialog", async () => {
  const key = inputById("key").value.trim();
  if (!/^[!-~]+$/.test(key)) throw new Error("a key has only visible ASCII characters, and no spaces");
  await call("GET", "v1/server", { key });
  setKey(key);
  connection.dispatchEvent(new Event("keychange"));
});

export function askForKey() {
  byId("key-forget").hidden = !hasKey();
  openKeyDialog();
}

byId("key-forget").addEventListener("click", () => {
  setKey("");
  // Nothing that the key showed stays on the page.
  location.reload();
});
