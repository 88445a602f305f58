// Takes a lease and keeps it until it is killed, or its parent goes.
import { openClient } from "../harness/client.mjs";

const [url, key] = process.argv.slice(2);
const cache = await openClient({ url });
await cache.acquire(key);
process.on("disconnect", () => process.exit());
process.send("holding");
