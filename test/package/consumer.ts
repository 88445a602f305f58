// A user's program. check.mjs compiles and runs it against the installed package.
import { connect, keyOf } from "oncecache";
import { CacheService } from "oncecache/proto";
import { startCoordinator } from "oncecache/server";
import { rowKey } from "oncecache/sqlite";

export async function misuses(): Promise<void> {
  // @ts-expect-error The text codec carries strings only.
  await connect({ codec: "text" }).set("key", 1);
  // @ts-expect-error There is no such option.
  await startCoordinator({ cacheSise: "1GB" });
  // @ts-expect-error There is no such method.
  console.log(CacheService.method.aquire);
  // @ts-expect-error A table's name is a string.
  rowKey(1, 1);
}

const coordinator = await startCoordinator({ listen: "127.0.0.1:0" });
const cache = connect({ url: coordinator.url, timeout: "30s" });
const key = keyOf({ question: "everything" });
const answer: number = await cache.getOrCompute(key, () => 42);
const entry = await cache.inspect(key);
const page = await fetch(coordinator.url);
console.log(answer, entry?.state, CacheService.typeName, rowKey("nodes", 7), page.status);
await cache.close();
await coordinator.close();
