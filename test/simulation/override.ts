type Method = (...parameters: never[]) => unknown;

/** Replaces a method of a real class until the returned function is called. The replacement is given the original. */
export function override<Target extends object, Name extends keyof Target>(
  target: Target,
  name: Name,
  replacement: Target[Name] extends Method
    ? (this: Target, real: Target[Name], ...parameters: Parameters<Target[Name]>) => ReturnType<Target[Name]>
    : never,
): () => void {
  const real = target[name];
  if (typeof real !== "function") throw new Error(`there is no method ${String(name)} to override`);
  target[name] = function (this: Target, ...parameters: unknown[]): unknown {
    return Reflect.apply(replacement, this, [real.bind(this), ...parameters]);
  } as Target[Name];
  return () => {
    target[name] = real;
  };
}
