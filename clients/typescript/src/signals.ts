// Calls that share a signal share one listener on it, since Node warns of a leak at the eleventh.
const handlersOf = new WeakMap<AbortSignal, Set<() => void>>();

function callHandlers(this: AbortSignal): void {
  for (const handler of handlersOf.get(this) ?? []) handler();
}

/** Returns a function that removes the handler. */
export function onAbort(signal: AbortSignal | undefined, handler: () => void): () => void {
  if (!signal) return () => {};
  const handlers = handlersOf.get(signal) ?? new Set();
  handlersOf.set(signal, handlers.add(handler));
  signal.addEventListener("abort", callHandlers);
  return () => {
    handlers.delete(handler);
    if (handlers.size === 0) signal.removeEventListener("abort", callHandlers);
  };
}
