import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path) => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^oncecache$/, replacement: source("clients/typescript/index.ts") },
      { find: /^oncecache\/server$/, replacement: source("services/coordinator/index.ts") },
      { find: /^oncecache\/sqlite$/, replacement: source("clients/typescript/sqlite/index.ts") },
      { find: /^oncecache\/proto$/, replacement: source("proto/index.ts") },
    ],
  },
  test: {
    include: ["{proto,clients/typescript,services,examples,test}/**/*.test.ts"],
    globalSetup: "test/support/build-first.ts",
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
