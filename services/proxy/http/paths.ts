const DOT_DOT_SEGMENT = /(\/|\\|%2f|%5c)(\.|%2e){2}($|\/|\\|;|#|%2f|%5c)/i;

/** Whether some server would find a `..` segment in the path. */
export function mayClimb(path: string): boolean {
  return DOT_DOT_SEGMENT.test(path);
}

/** Leaves out parameters and a fragment, which may hold a credential such as `;jsessionid=…`. */
export function loggedPath(path: string): string {
  return path.split(/[;#]/, 1)[0] as string;
}
