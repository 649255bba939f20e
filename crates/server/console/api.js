// Calls to the server that served the page, with the tab's API key.

import { parseJson } from "./json.js";

const KEY_ITEM = "featherdex-api-key";
const READ_TIMEOUT_MS = 20_000;

/** Fires "answered", "unreachable", "unauthenticated" and "keychange". */
export const connection = new EventTarget();

export class ApiError extends Error {
  /**
   * @param {string} code The server's, or "unreachable".
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error */
export const codeOf = (error) => (error instanceof ApiError ? error.code : "");

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

let apiKey = "";
try {
  apiKey = sessionStorage.getItem(KEY_ITEM) ?? "";
} catch {
  // Storage is blocked, so a key lasts until the page is reloaded.
}

export const hasKey = () => apiKey !== "";

/** @param {string} key Empty to forget it. */
export function setKey(key) {
  apiKey = key;
  try {
    if (key) sessionStorage.setItem(KEY_ITEM, key);
    else sessionStorage.removeItem(KEY_ITEM);
  } catch {
    // As above.
  }
}

/** @param {string} name */
export const collectionPath = (name) => `v1/collections/${encodeURIComponent(name)}`;

function unreachable() {
  connection.dispatchEvent(new Event("unreachable"));
  return new ApiError("unreachable", "the server cannot be reached");
}

/**
 * @param {number} status
 * @param {string} body
 * @param {string} key The one that was sent.
 */
function refusal(status, body, key) {
  if (status === 401 && key === apiKey) connection.dispatchEvent(new Event("unauthenticated"));
  try {
    const { code, message } = JSON.parse(body).error;
    return new ApiError(code, message);
  } catch {
    // It is not Featherdex that answered, but a proxy in front of it.
    return status >= 502 ? unreachable() : new ApiError("unknown", `the reply was HTTP ${status}`);
  }
}

/** @typedef {{body?: object, signal?: AbortSignal, key?: string}} Options */

/**
 * Tells a network failure from the caller's own abort.
 * @template T
 * @param {Promise<T>} transfer
 * @param {AbortSignal} [signal]
 */
const overNetwork = (transfer, signal) =>
  transfer.catch((error) => Promise.reject(signal?.aborted ? error : unreachable()));

/**
 * @param {string} method
 * @param {string} path
 * @param {Options} options
 */
async function send(method, path, { body, signal, key = apiKey }) {
  const headers = new Headers();
  if (key) headers.set("authorization", `Bearer ${key}`);
  if (body) headers.set("content-type", "application/json");
  const request = fetch(path, {
    method,
    headers,
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: signal ?? (method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null),
  });
  const response = await overNetwork(request, signal);
  const error = response.ok ? null : refusal(response.status, await overNetwork(response.text(), signal), key);
  if (error?.code !== "unreachable") connection.dispatchEvent(new Event("answered"));
  if (error) throw error;
  return response;
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Options} options
 */
export async function call(method, path, options = {}) {
  const response = await send(method, path, options);
  return JSON.parse(await overNetwork(response.text(), options.signal));
}

/**
 * Returns a function that takes the pieces of an NDJSON stream, and throws at an error line.
 * @template Line
 * @param {(line: Line) => void} onLine
 */
function lineReader(onLine) {
  let rest = "";
  return (/** @type {string} */ piece) => {
    const lines = piece.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    for (const line of lines.filter(Boolean).map(parseJson)) {
      if (line.error) throw new ApiError(line.error.code, line.error.message);
      onLine(line);
    }
  };
}

/**
 * @param {string} collection
 * @param {object} body
 * @param {AbortSignal} signal Once it is aborted, `onLine` is not called again.
 * @param {(line: Api.SearchLine) => void} onLine
 */
export async function searchStream(collection, body, signal, onLine) {
  const response = await send("POST", `${collectionPath(collection)}/search/stream`, { body, signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  const read = lineReader(onLine);
  while (reader) {
    const { done, value } = await overNetwork(reader.read(), signal);
    signal.throwIfAborted();
    if (done) return;
    read(value);
  }
}

/**
 * It uses XMLHttpRequest because fetch does not tell how much it has sent.
 * @param {string} collection
 * @param {string} fileName
 * @param {Blob} content
 * @param {{signal: AbortSignal, onSent: (bytes: number) => void, onLine: (line: Api.FileLine) => void}} watcher
 * @returns {Promise<void>}
 */
export function addFile(collection, fileName, content, { signal, onSent, onLine }) {
  const request = new XMLHttpRequest();
  const abort = () => request.abort();
  const read = lineReader(onLine);
  const key = apiKey;
  let readUpTo = 0;
  return new Promise((resolve, reject) => {
    const readNewLines = () => {
      if (request.status !== 200) return;
      const piece = request.responseText.slice(readUpTo);
      readUpTo += piece.length;
      try {
        read(piece);
      } catch (error) {
        reject(error);
      }
    };
    request.upload.onprogress = (event) => onSent(event.loaded);
    request.onprogress = readNewLines;
    request.onload = () => {
      readNewLines();
      if (request.status === 200) resolve();
      else reject(refusal(request.status, request.responseText, key));
    };
    // The browser does not say why, so another call shows whether the server is still there.
    const cutOff = new ApiError("aborted", "the upload was cut off; the file may be too large, or unreadable");
    request.onerror = () => call("GET", "v1/server").then(() => reject(cutOff), reject);
    request.onabort = () => reject(signal.reason);
    request.onloadend = () => signal.removeEventListener("abort", abort);
    signal.addEventListener("abort", abort);
    request.open("POST", `${collectionPath(collection)}/files?${new URLSearchParams({ file_name: fileName })}`);
    request.setRequestHeader("content-type", "application/octet-stream");
    if (key) request.setRequestHeader("authorization", `Bearer ${key}`);
    request.send(content);
  });
}
