import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const root = fileURLToPath(new URL("../../", import.meta.url));
export const binary = `${root}dist/services/cli/main.js`;

/** Starts a process and collects its output. The caller stops it; `startForTest` does that by itself. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, { cwd: root, ...options, env: { ...process.env, ...options.env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      output[name] += text;
      child.emit("output");
    });
  }
  let running = true;
  const exited = once(child, "close").then(([code, signal]) => {
    running = false;
    child.emit("output");
    return { code, signal, ...output };
  });
  return {
    child,
    output,
    exited,
    /** Resolves with the first match of `pattern` in the stream, and rejects if the process ends without one. */
    async printed(pattern, stream = "stdout") {
      for (;;) {
        const match = pattern.exec(output[stream]);
        if (match) return match;
        if (!running) throw new Error(`${command} ended without printing ${pattern}:\n${output.stderr}`);
        await once(child, "output");
      }
    },
    stop(signal = "SIGKILL") {
      child.kill(signal);
      return exited;
    },
  };
}

/** As `start`, killed when the current test ends. */
export function startForTest(command, args, options) {
  const started = start(command, args, options);
  onTestFinished(() => started.stop());
  return started;
}

/** Runs `oncecache ARGS` to its end. */
export function oncecache(args, options) {
  const started = startForTest(process.execPath, [binary, ...args], options);
  started.child.stdin.end(options?.input);
  return started.exited;
}

/** Runs `oncecache serve` on a free port until the current test ends. A later `--listen` overrides the port. */
export async function serve(args = [], options = undefined) {
  const started = startForTest(process.execPath, [binary, "serve", "--listen", "127.0.0.1:0", ...args], options);
  const [, url] = await started.printed(/listening on (\S+)\n/);
  return { ...started, url };
}
