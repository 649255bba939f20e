// The selected collection is the address's fragment, so it can be bookmarked.

/** @param {string} name */
export const linkTo = (name) => `#/${encodeURIComponent(name)}`;

/** Empty when there is none. */
export function selectedName() {
  if (!location.hash.startsWith("#/")) return "";
  try {
    return decodeURIComponent(location.hash.slice(2));
  } catch {
    return location.hash.slice(2);
  }
}
