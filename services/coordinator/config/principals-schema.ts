import { z } from "zod";
import type { PrincipalRule } from "../access/roster.js";
import { pathFrom, plainName, text } from "./fields.js";
import type { TokenOptions } from "./options.js";
import { readTextFile } from "./text-file.js";

/** Where a layer of configuration was written. */
export interface Origin {
  /** What its relative paths start from. */
  readonly folder: string;
  readonly isFile: boolean;
}

const TOKEN_KEYS = ["token", "tokenEnv", "tokenFile"] as const;
const ACTIONS = ["read", "write", "delete"] as const;
const actions = z.array(z.enum(ACTIONS));

function tokenFields({ folder, isFile }: Origin): Record<keyof TokenOptions, z.ZodOptional<z.ZodType<string>>> {
  const inline = text.refine(() => !isFile, "would put a secret in the file; use tokenEnv or tokenFile");
  return { token: inline.optional(), tokenEnv: text.optional(), tokenFile: pathFrom(folder).optional() };
}

function readVariable(name: string): string {
  const value = process.env[name];
  if (value !== undefined) return value;
  // Anything that does not look like a variable's name may be the token itself.
  const isName = /^[A-Z][A-Z\d]{0,15}(_[A-Z\d]{1,16})*$/.test(name);
  throw new Error(`names an environment variable that is not set${isName ? `: ${name}` : ""}`);
}

function readFile(path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    throw new Error(`cannot be read: ${(error as Error).message}`);
  }
}

function readToken(source: TokenOptions, context: z.RefinementCtx): string | undefined {
  const [key, second] = TOKEN_KEYS.filter((name) => source[name] !== undefined);
  if (key === undefined) return undefined;
  try {
    if (second !== undefined) throw new Error(`cannot be given together with ${second}`);
    const read = { token: String, tokenEnv: readVariable, tokenFile: readFile }[key];
    const token = read(source[key] as string).trim();
    if (token === "") throw new Error("gives an empty token");
    if (!/^[!-~]+$/.test(token)) throw new Error("gives a token with spaces or characters outside ASCII");
    return token;
  } catch (error) {
    context.addIssue({ code: "custom", path: [key], message: (error as Error).message });
    return z.NEVER;
  }
}

const grant = z
  .strictObject({ namespace: plainName, allow: actions.min(1), reason: z.string().optional() })
  .refine(({ allow, reason }) => allow.every((action) => action === "read") || Boolean(reason?.trim()), {
    path: ["reason"],
    message: "is required for a grant that allows write or delete",
  });

export function principalSchema(origin: Origin): z.ZodType<PrincipalRule> {
  return z
    .strictObject({
      ...tokenFields(origin),
      namespace: plainName.optional(),
      allow: actions.optional(),
      grants: z.array(grant).nullish(),
      admin: z.boolean().optional(),
    })
    .refine(({ allow, namespace }) => allow === undefined || namespace !== undefined, {
      path: ["allow"],
      message: "narrows the principal's own namespace, so it needs namespace",
    })
    .refine(({ allow, admin }) => allow === undefined || !admin, {
      path: ["allow"],
      message: "cannot narrow an admin, who may do everything",
    })
    .transform(({ namespace, allow = ACTIONS, grants, admin = false, ...source }, context) => ({
      token: readToken(source, context),
      namespace,
      admin,
      grants: [...(namespace === undefined ? [] : [{ namespace, allow }]), ...(grants ?? [])],
    }));
}

/** Yields the token. */
export function scrapeTokenSchema(origin: Origin): z.ZodType<string | undefined> {
  return z
    .strictObject(tokenFields(origin))
    .refine((source) => TOKEN_KEYS.some((key) => source[key] !== undefined), "needs tokenEnv or tokenFile")
    .transform(readToken);
}
