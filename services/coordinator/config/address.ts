import { BlockList, isIP } from "node:net";

export interface Address {
  /** An IPv6 address comes without brackets. */
  readonly host: string;
  readonly port: number;
}

/** Reads "HOST:PORT", "[::1]:PORT", or a port alone, which means loopback. The error starts with `name`. */
export function parseAddress(name: string, input: unknown): Address {
  const [, ipv6, host = "127.0.0.1", digits] =
    /^(?:\[([^\]]+)\]:|([\w.-]+):)?(\d{1,5})$/.exec(String(input).trim()) ?? [];
  if (digits === undefined || Number(digits) > 65_535 || (ipv6 !== undefined && isIP(ipv6) !== 6)) {
    const like = "like 127.0.0.1:7777 or [::1]:7777";
    throw new RangeError(`${name} must be HOST:PORT, ${like}: got ${JSON.stringify(input)}`);
  }
  return { host: ipv6 ?? host, port: Number(digits) };
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

/** No name is looked up: what a name resolves to can change. */
export function isLoopback(host: string): boolean {
  if (host === "127.0.0.1" || host.toLowerCase() === "localhost") return true;
  const family = isIP(host);
  return family !== 0 && LOOPBACK.check(host, family === 4 ? "ipv4" : "ipv6");
}
