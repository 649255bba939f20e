// One process, so that all tests share a server and a browser.

import { rmSync } from "node:fs";
import { after, afterEach, before, describe } from "node:test";
import { accessTests } from "./access.js";
import { startBrowser, stopBrowser } from "./browser.js";
import { collectionTests } from "./collections.js";
import { fileTests } from "./files.js";
import { searchTests } from "./search.js";
import { api, collectionNames, scratch, server } from "./server.js";

describe("the console", () => {
  before(() => Promise.all([server.start(), startBrowser()]));

  afterEach(async () => {
    for (const name of await collectionNames()) await api("DELETE", `collections/${name}`);
  });

  after(async () => {
    await stopBrowser();
    await server.stop();
    rmSync(scratch, { recursive: true });
  });

  collectionTests();
  searchTests();
  fileTests();
  accessTests();
});
