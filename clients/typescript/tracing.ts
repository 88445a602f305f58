import { createRequire } from "node:module";
import type * as otel from "@opentelemetry/api";
import { VERSION } from "../../proto/contract/version.js";
import type * as api from "./api.js";
import { Client } from "./client.js";
import { CacheError } from "./error.js";
import type { Surroundings } from "./parts.js";
import type { Settings } from "./settings.js";

const SOURCE = "oncecache.source";

/** A client whose calls are spans. It is a class of its own so that the others pay nothing for it. */
export class TracedClient extends Client {
  /** Loaded only now: most processes never trace. */
  readonly #otel: typeof otel = createRequire(import.meta.url)("@opentelemetry/api");
  readonly #tracer = this.#otel.trace.getTracer("oncecache", VERSION);
  readonly #attributes: otel.Attributes;

  constructor(settings: Settings, surroundings: Surroundings) {
    super(settings, surroundings);
    this.#attributes = settings.namespace === "" ? {} : { "oncecache.namespace": settings.namespace };
  }

  override getOrCompute<T>(key: string, compute: () => T | Promise<T>, options?: api.ComputeOptions): Promise<T> {
    const traced =
      typeof compute === "function" ? (): Promise<T> => this.#span("compute", async () => compute()) : compute;
    return this.#span("getOrCompute", async (span) => {
      let source = "";
      const note = (noted: string): void => {
        source = noted;
        if (span.isRecording()) span.setAttribute(SOURCE, source);
      };
      const value = await super.getOrCompute(key, traced, options, note);
      // The mirror's hot path stops for nothing, not even to say that it answered.
      if (source === "") note("mirror");
      return value;
    });
  }

  override acquire<T>(key: string, options?: api.AcquireOptions): Promise<api.Handle<T>> {
    return this.#span("acquire", async (span) => {
      const handle = await super.acquire<T>(key, options);
      span.setAttribute(SOURCE, handle.source);
      return handle;
    });
  }

  override get<T>(...args: Parameters<Client["get"]>): Promise<T | undefined> {
    return this.#span("get", async (span) => {
      const value = await super.get<T>(...args);
      span.setAttribute("oncecache.hit", value !== undefined);
      return value;
    });
  }

  override set(...args: Parameters<Client["set"]>): Promise<boolean> {
    return this.#span("set", () => super.set(...args));
  }

  override invalidate(...args: Parameters<Client["invalidate"]>): ReturnType<Client["invalidate"]> {
    return this.#span("invalidate", () => super.invalidate(...args));
  }

  override setFingerprint(...args: Parameters<Client["setFingerprint"]>): ReturnType<Client["setFingerprint"]> {
    return this.#span("setFingerprint", () => super.setFingerprint(...args));
  }

  /** Keys, values and error messages stay out of spans, because they may hold what a user typed. */
  #span<T>(name: string, run: (span: otel.Span) => Promise<T>): Promise<T> {
    return this.#tracer.startActiveSpan(`oncecache.${name}`, { attributes: this.#attributes }, async (span) => {
      try {
        return await run(span);
      } catch (error) {
        span.setAttribute(
          "error.type",
          error instanceof CacheError ? error.code : error instanceof Error ? error.name : "_OTHER",
        );
        span.setStatus({ code: this.#otel.SpanStatusCode.ERROR });
        throw error;
      } finally {
        span.end();
      }
    });
  }
}
