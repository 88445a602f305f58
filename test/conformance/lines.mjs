/** Calls back with each line. Node 24's readline also ends one at U+2028, which JSON may hold as it is. */
export function onLines(stream, callback) {
  let unfinished = "";
  return stream.setEncoding("utf8").on("data", (text) => {
    const lines = text.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop();
    for (const line of lines) callback(line);
  });
}
