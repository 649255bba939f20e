// ESLint only reads files under its working folder, so `npm run lint` runs it from the repository's root.

import js from "@eslint/js";
import globals from "globals";

const MARKUP_SINKS = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "createContextualFragment", "srcdoc"];

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error", "no-shadow": "error", "no-eval": "error" } },
  {
    files: ["crates/server/console/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": ["error", ...MARKUP_SINKS.map((property) => ({ property, message: "Text stays text: use dom.js." }))],
      "no-restricted-globals": ["error", "localStorage", "name", "event", "status", "open", "find"],
    },
  },
  // Functions that tests pass to the page run in the browser.
  { files: ["tests/console/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
