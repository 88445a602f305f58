import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { root } from "../support/processes.js";

const MADE_BY_THE_READER = /^(bench\/results|deploy\/secrets)\//;

function pagesIn(folder) {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return /^(\.|node_modules$|dist$|build$)/.test(entry.name) ? [] : pagesIn(path);
    return path.endsWith(".md") ? [path] : [];
  });
}

const proseOf = (page) => readFileSync(join(root, page), "utf8").replace(/^```.*?^```$/gms, "");
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w\- ]/g, "")
    .replaceAll(" ", "-");

function leadsSomewhere(page, link) {
  const [path, anchor] = link.split("#");
  const target = path === "" ? page : join(dirname(page), path);
  if (!existsSync(join(root, target))) return false;
  return (
    anchor === undefined || [...proseOf(target).matchAll(/^#+ (.*)$/gm)].some(([, text]) => anchorOf(text) === anchor)
  );
}

test.each(pagesIn(""))("every link and repository path in %s leads somewhere", (page) => {
  const prose = proseOf(page);
  const links = Array.from(prose.matchAll(/\]\((?!https?:)([^)]+)\)/g), ([, link]) => link);
  const paths = Array.from(
    prose.matchAll(/`((?:bench|clients|deploy|docs|examples|proto|scripts|services|test)\/[\w./-]+)`/g),
    ([, path]) => path,
  );
  expect(links.filter((link) => !leadsSomewhere(page, link))).toEqual([]);
  expect(paths.filter((path) => !MADE_BY_THE_READER.test(path) && !existsSync(join(root, path)))).toEqual([]);
});
