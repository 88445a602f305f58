import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { parseArgs } from "node:util";
import { connect } from "oncecache";
import { routes } from "./routes.js";
import { SearchService } from "./search-service.js";

const USAGE = "usage: search-server FILE.fa [--port 5555] [--url COORDINATOR] [--no-cache]";

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      port: { type: "string", default: "5555" },
      url: { type: "string" },
      "no-cache": { type: "boolean" },
      help: { type: "boolean" },
    },
  });
  if (values.help) return console.log(USAGE);
  const [fastaPath, ...extra] = positionals;
  if (fastaPath === undefined || extra.length > 0) throw new Error(USAGE);
  if (!/^\d+$/.test(values.port)) throw new Error(`--port must be a number: got "${values.port}"`);

  const cache = values["no-cache"] ? undefined : connect({ url: values.url, namespace: "search", codec: "text" });
  const server = createServer(routes(await SearchService.open(fastaPath, cache)));
  await once(server.listen(Number(values.port), "127.0.0.1"), "listening");
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, async () => {
      server.close();
      await cache?.close();
      process.exit(0);
    });
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});
