// Only type-checked, against the installed package.
import { type Document, type Hit, type MetadataValue, NotFoundError, open } from "featherdex";

interface Note {
  year: number;
  at: Date;
}
declare const metadata: Note;

await using db = await open("data");
const notes = await db.collection("notes", { create: true, longText: "truncate" });
export const ids: string[] = await notes.add([{ id: "a", text: "Otters hold hands.", metadata }, "Only text."]);

const hits = await notes.search("otters", { k: 1, mode: "hybrid", minVersion: notes.version });
export const hit: Hit = hits[0];
export const year: MetadataValue = hit.metadata.year;
export const numbers: number[] = [hit.startByte, hits.stats.recomputed, (await notes.info()).stats.diskBytes];
export const longText: "split" | "truncate" = (await notes.info()).config.longText;
export const code: "not_found" = new NotFoundError("none").code;

export const documents: Document[] = [];
for await (const document of notes.documents({ filter: "year > 2020" })) documents.push(document);
await notes.add(notes.documents());
for await (const update of notes.searchStream({ similarTo: "a" })) {
  if (!update.provisional) numbers.push(update.stats.cacheHits);
}

// @ts-expect-error a delete needs ids or a filter
await notes.delete({});
// @ts-expect-error there is no such mode
await notes.search("otters", { mode: "fuzzy" });
// @ts-expect-error a document needs text
await notes.add([{ id: "b" }]);
// @ts-expect-error a hit is no protobuf message
export const typeName = hit.$typeName;
