// Schemas for the kinds of value that configuration files share.
import { resolve } from "node:path";
import { z } from "zod";
import { parseDuration, parseSize } from "../../../proto/contract/units.js";
import { type Address, parseAddress } from "./address.js";

/** A field read by a function that refuses with a message starting with the name it is given. */
function parsedBy<T>(parse: (name: string, input: unknown) => T): z.ZodType<T> {
  return z.unknown().transform((input, context) => {
    try {
      return parse("", input);
    } catch (error) {
      context.addIssue((error as Error).message.trimStart());
      return z.NEVER;
    }
  });
}

/** In bytes. */
export const size: z.ZodType<number> = parsedBy(parseSize);
/** In milliseconds. */
export const duration: z.ZodType<number> = parsedBy(parseDuration);
export const address: z.ZodType<Address> = parsedBy(parseAddress);
export const text: z.ZodString = z.string().min(1);
/** A namespace with a stray space or line break would look like the one that was meant, and silently be another. */
export const plainName: z.ZodString = text.refine(
  (name) => name === name.trim() && !/\p{Cc}/u.test(name),
  "must have no control characters, and no space at either end",
);

export function positive(field: z.ZodType<number>): z.ZodType<number> {
  return field.refine((value) => value > 0, "must be more than 0");
}

export function pathFrom(folder: string): z.ZodType<string> {
  return text.transform((path) => resolve(folder, path));
}

/** A mapping from names that the user chooses. One whose entries are all commented out is empty. */
export function named<T>(value: z.ZodType<T>): z.ZodType<Map<string, T>> {
  return z
    .preprocess(
      (input, context) => {
        // A zod record would drop this name without a word.
        if (Object.hasOwn(input ?? {}, "__proto__")) {
          context.addIssue({ code: "custom", path: ["__proto__"], message: "is not a usable name" });
        }
        return input ?? {};
      },
      z.record(plainName, value),
    )
    .transform((record) => new Map(Object.entries(record)));
}
