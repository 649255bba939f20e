// Only type-checked. In a .cts file, this import is a require.
import { connect } from "featherdex";

export async function count(): Promise<number> {
  const notes = await connect("https://127.0.0.1:7433", { apiKey: "key", timeoutMs: 5000 }).collection("notes");
  return notes.count();
}
