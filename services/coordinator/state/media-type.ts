/** Up to here a parse costs less than the rest of a request. */
const MAX_PARSED_BYTES = 256;
/** How a JSON text of any length can start and end, once white space is set aside. */
const JSON_ENDS = /^(\{\}|\[\]|""|[-\d]\d)$/;
const strictUtf8 = new TextDecoder("utf-8", { fatal: true });

function parses(value: Uint8Array): boolean {
  try {
    JSON.parse(strictUtf8.decode(value));
    return true;
  } catch {
    return false;
  }
}

function hasJsonEnds(value: Uint8Array): boolean {
  const isMark = (byte: number): boolean => byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09;
  return JSON_ENDS.test(String.fromCharCode(value.find(isMark) ?? 0, value.findLast(isMark) ?? 0));
}

/**
 * Other transports can store any bytes. A long value is judged by its two ends alone, so that serving it never reads
 * it. A wrong guess is harmless: no browser runs or renders either type.
 */
export function mediaTypeOf(value: Uint8Array): string {
  const isJson = value.length <= MAX_PARSED_BYTES ? parses(value) : hasJsonEnds(value);
  return isJson ? "application/json" : "application/octet-stream";
}
