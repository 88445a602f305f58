function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < to.length; column++) {
      const replace = (above[column] as number) + (from[line] === to[column] ? 0 : 1);
      row.push(Math.min(replace, (above[column + 1] as number) + 1, (row[column] as number) + 1));
    }
    above = row;
  }
  return above[to.length] as number;
}

const fold = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, "").slice(0, 64);

/** Ends a complaint about `word` with the choice that was probably meant, or else with all of them. */
export function suggest(word: string, choices: readonly string[]): string {
  const [nearest] = choices
    .map((choice) => ({ choice, distance: editDistance(fold(word), fold(choice)) }))
    .sort((a, b) => a.distance - b.distance);
  if (nearest === undefined) return "";
  if (nearest.distance <= Math.max(2, word.length / 3)) return `; did you mean ${nearest.choice}?`;
  return `; expected one of ${choices.join(", ")}`;
}
