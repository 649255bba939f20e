// The only ways in which the console makes elements. Strings always become text nodes.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 */
export function find(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => find(`#${id}`, HTMLElement);

/** @param {string} id */
export const inputById = (id) => find(`#${id}`, HTMLInputElement);

/**
 * @param {string} className
 * @param {string} label
 * @param {() => unknown} onClick
 */
export function button(className, label, onClick) {
  const element = el("button", className, label);
  element.type = "button";
  element.addEventListener("click", onClick);
  return element;
}

/**
 * Unlike `disabled`, this leaves the focus on the button.
 * @param {HTMLElement} element
 * @param {boolean} disabled
 */
export const setDisabled = (element, disabled) => element.setAttribute("aria-disabled", String(disabled));

/** @param {HTMLElement} element */
export const isDisabled = (element) => element.getAttribute("aria-disabled") === "true";

/**
 * Leaves equal text alone, so that a selection in it survives polling.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @type {WeakMap<HTMLElement, string>} */
const drawnFrom = new WeakMap();

/**
 * Rebuilds the children only when `data` is not what they were built from.
 * @param {HTMLElement} element
 * @param {unknown} data
 * @param {() => (Node | string)[]} build
 */
export function redraw(element, data, build) {
  const state = JSON.stringify(data);
  if (drawnFrom.get(element) === state) return;
  drawnFrom.set(element, state);
  element.replaceChildren(...build());
}

/**
 * A list that keeps each item's element between updates, and with it the focus and selection.
 * @template Item
 */
export class KeyedList {
  /** @type {Map<string, Row<Item>>} */
  #rows = new Map();
  #parent;
  #keyOf;
  #makeRow;

  /**
   * @param {HTMLElement} parent
   * @param {(item: Item) => string} keyOf
   * @param {(item: Item) => Row<Item>} makeRow
   */
  constructor(parent, keyOf, makeRow) {
    this.#parent = parent;
    this.#keyOf = keyOf;
    this.#makeRow = makeRow;
  }

  /** @param {Item[]} items */
  show(items) {
    const wanted = new Map(items.map((item) => [this.#keyOf(item), item]));
    for (const [key, row] of this.#rows) {
      if (wanted.has(key)) continue;
      row.element.remove();
      this.#rows.delete(key);
    }
    let place = this.#parent.firstElementChild;
    for (const [key, item] of wanted) {
      const row = this.#rows.get(key) ?? this.#makeRow(item);
      this.#rows.set(key, row);
      row.update(item);
      if (row.element === place) place = place.nextElementSibling;
      else this.#parent.insertBefore(row.element, place);
    }
  }
}

/**
 * @template Item
 * @typedef {{element: HTMLElement, update: (item: Item) => void}} Row
 */

/** @typedef {{label: string, tone: string, amount: number}} Part */

/**
 * A picture only: the caller gives the same figures as text.
 * @param {Part[]} parts
 */
export function stackedBar(parts) {
  const bar = el("div", "bar");
  bar.setAttribute("aria-hidden", "true");
  for (const { tone, amount } of parts) {
    bar.appendChild(el("span", tone)).style.flexGrow = String(amount);
  }
  return bar;
}
