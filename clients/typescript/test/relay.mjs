import { once } from "node:events";
import { connect, createServer } from "node:net";

const FRAME_HEAD_BYTES = 9;
const HEADERS_FRAME = 1;

/**
 * Stands between the client and the real server, which does each call's work.
 * `onReply` sees each reply begin, and may return "cut" or "withhold".
 */
export async function relay(test, url, onReply) {
  const sockets = [];
  const listener = createServer((client) => {
    const server = connect(Number(new URL(url).port), "127.0.0.1");
    sockets.push(client, server);
    for (const socket of [client, server]) {
      socket.on("error", () => {}).on("close", () => [client, server].forEach((it) => it.destroy()));
    }
    client.pipe(server);
    const streams = new Set();
    let [unread, isWithheld] = [Buffer.alloc(0), false];
    server.on("data", (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      while (!isWithheld && unread.length >= FRAME_HEAD_BYTES) {
        const [end, stream] = [FRAME_HEAD_BYTES + unread.readUIntBE(0, 3), unread.readUInt32BE(5)];
        if (unread.length < end) return;
        if (unread[3] === HEADERS_FRAME && !streams.has(stream)) {
          streams.add(stream);
          const verdict = onReply();
          if (verdict === "cut") client.resetAndDestroy();
          if ((isWithheld = verdict !== undefined)) return;
        }
        client.write(unread.subarray(0, end));
        unread = unread.subarray(end);
      }
    });
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  test.after(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return `http://127.0.0.1:${listener.address().port}`;
}
