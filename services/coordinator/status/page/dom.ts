// Every node on the page is made here. A string only ever becomes a text node or an attribute's value.
export type Child = Node | string;
export type Tone = "green" | "blue" | "violet" | "amber" | "red";

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

export function html(tag: keyof HTMLElementTagNameMap, className: string, ...children: Child[]): HTMLElement {
  const element = document.createElement(tag);
  if (className !== "") element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag: string, attributes: Record<string, string | number>, ...children: Child[]): SVGElement {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

export const note = (...children: Child[]): HTMLElement => html("span", "note", ...children);
export const dot = (tone: Tone, text: string): HTMLElement => html("span", `dot ${tone}`, text);

/** Somebody's key or name. Where it is clipped, the pointer shows the rest. */
export function code(text: string): HTMLElement {
  return Object.assign(html("code", "", text), { title: text });
}

export function table(headings: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
  const head = html("tr", "", ...headings.map((heading) => html("th", "note", heading)));
  const body = rows.map((cells) => html("tr", "", ...cells.map((cell) => html("td", "", cell))));
  return html("table", "", html("thead", "", head), html("tbody", "", ...body));
}

/** Leaves an element alone if it would look the same, so that a selection lasts and nothing is announced twice. */
export function fill(id: string, ...children: Child[]): void {
  const target = byId(id);
  const draft = target.cloneNode() as HTMLElement;
  draft.append(...children);
  if (!draft.isEqualNode(target)) target.replaceChildren(...draft.childNodes);
}
