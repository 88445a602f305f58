import { mkdir, open, readFile, rename } from "node:fs/promises";
import { join } from "node:path";
import { overloaded } from "../../core/error.js";

const FILE_NAME = "shred-marks.json";
const FORMAT_VERSION = 1;
const MAX_MARKS = 100_000;

/** `{ "version": 1, "marks": [[NAMESPACE, MARK], ...] }` */
function parseMarks(text: string): Map<string, string> {
  const { version, marks } = JSON.parse(text) as { version?: unknown; marks?: unknown };
  if (version !== FORMAT_VERSION) throw new Error(`it has format ${version}, and this release reads ${FORMAT_VERSION}`);
  const isPair = (pair: unknown): boolean =>
    Array.isArray(pair) && pair.length === 2 && pair.every((part) => typeof part === "string");
  if (!Array.isArray(marks) || !marks.every(isPair)) throw new Error("its marks are malformed");
  return new Map(marks);
}

async function writeDurably(directory: string, text: string): Promise<void> {
  const draft = join(directory, `${FILE_NAME}.new`);
  const file = await open(draft, "w", 0o600);
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(draft, join(directory, FILE_NAME));
  if (process.platform === "win32") return;
  const folder = await open(directory, "r");
  await folder.sync().finally(() => folder.close());
}

/** The mark of each namespace's latest shred: the one thing the memory engine keeps across restarts. */
export class ShredMarks {
  #saving: Promise<unknown> = Promise.resolve();

  /** With no directory the marks last as long as the process. */
  constructor(
    private readonly directory?: string,
    private marks = new Map<string, string>(),
  ) {}

  /** Refuses a file that it cannot read: starting without its marks would let shredded copies live on. */
  static async open(directory: string): Promise<ShredMarks> {
    const path = join(directory, FILE_NAME);
    try {
      await mkdir(directory, { recursive: true, mode: 0o700 });
      return new ShredMarks(directory, parseMarks(await readFile(path, "utf8")));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return new ShredMarks(directory);
      throw new Error(`cannot read ${path}: ${(error as Error).message}`);
    }
  }

  get(namespace: string): string {
    return this.marks.get(namespace) ?? "";
  }

  /** The mark is visible only once it is on disk. */
  set(namespace: string, mark: string): Promise<void> {
    const saved = this.#saving.then(async () => {
      const marks = new Map(this.marks).set(namespace, mark);
      if (marks.size > MAX_MARKS) throw overloaded("shredded namespaces", MAX_MARKS);
      if (this.directory !== undefined) {
        await writeDurably(this.directory, `${JSON.stringify({ version: FORMAT_VERSION, marks: [...marks] })}\n`);
      }
      this.marks = marks;
    });
    this.#saving = saved.catch(() => {});
    return saved;
  }
}
