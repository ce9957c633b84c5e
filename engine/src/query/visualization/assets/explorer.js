// Brings a drawing of some nodes to life: search, and the panel of what is chosen. The shapes, edges first, and
// their panels are in the same order. No text is ever parsed as HTML here.

import { highlightNeighbours, makeMovable } from "./viewport.js";

/**
 * @param {Element} explorer
 * @param {(node: number) => void} [onNode] Is told the position of each node that the user chooses.
 * @returns {(node: number) => void} Chooses a node.
 */
export function explore(explorer, onNode) {
  const drawing = /** @type {SVGSVGElement} */ (explorer.querySelector("#drawing"));
  const search = /** @type {HTMLInputElement} */ (explorer.querySelector("#search"));
  const notice = /** @type {Element} */ (explorer.querySelector("#status"));
  const details = /** @type {Element} */ (explorer.querySelector("#details"));
  const shapes = [...drawing.querySelectorAll("g")];
  const edges = shapes.filter((shape) => shape.classList.contains("edge"));
  const nodes = shapes.slice(edges.length);
  const panels = [...explorer.querySelectorAll("#panels > div")];
  const hint = notice.textContent;

  /** @param {SVGGElement} edge */
  const endsOf = (edge) => (edge.dataset.ends ?? "").split(" ").map((end) => nodes[Number(end)]);

  /**
   * Gives `some` shapes a class, and fades those that are not `lit`.
   * @param {string} name
   * @param {SVGGElement[]} some
   * @param {SVGGElement[]} lit
   */
  function mark(name, some, lit) {
    const [marked, bright] = [new Set(some), new Set(lit)];
    for (const shape of shapes) {
      shape.classList.remove("near", "found", "chosen");
      shape.classList.toggle(name, marked.has(shape));
      shape.classList.toggle("faded", !bright.has(shape));
    }
  }

  /** @param {SVGGElement | null} shape */
  function choose(shape) {
    details.replaceChildren(...(shape ? [panels[shapes.indexOf(shape)].cloneNode(true)] : []));
    if (!shape) return mark("near", [], shapes);
    const near = edges.filter((edge) => edge === shape || endsOf(edge).includes(shape));
    mark("near", near, [shape, ...near, ...near.flatMap(endsOf)]);
    shape.classList.add("chosen");
  }

  /** @param {Element} target */
  function onClick(target) {
    const shape = target.closest("g");
    choose(shape);
    if (shape && nodes.includes(shape)) onNode?.(nodes.indexOf(shape));
  }

  function matches() {
    const wanted = search.value.trim().toLowerCase();
    /** @param {Element} text */
    const has = (text) =>
      text.previousSibling?.textContent !== "_uri" && text.textContent.toLowerCase().includes(wanted);
    return wanted ? nodes.filter((_, at) => [...panels[edges.length + at].querySelectorAll("h3, dd")].some(has)) : null;
  }

  search.addEventListener("input", () => {
    const found = matches();
    details.replaceChildren();
    mark("found", found ?? [], found ?? shapes);
    notice.textContent = found ? `${found.length} of ${nodes.length} nodes match. Enter goes to the next.` : hint;
  });
  search.addEventListener("keydown", (event) => {
    const found = matches();
    if (event.key !== "Enter" || !found?.length) return;
    const next = found[(found.findIndex((node) => node.classList.contains("chosen")) + 1) % found.length];
    const [place, view] = [next.transform.baseVal[0].matrix, drawing.viewBox.baseVal];
    [view.x, view.y] = [place.e - view.width / 2, place.f - view.height / 2];
    choose(next);
  });
  drawing.addEventListener("keydown", (event) => {
    if (event.key === "Enter") onClick(/** @type {Element} */ (event.target));
  });
  makeMovable(drawing, { onClick });
  return (node) => choose(nodes[node]);
}

/** @param {ParentNode} report */
export function exploreSchema(report) {
  const schema = /** @type {SVGSVGElement | null} */ (report.querySelector("svg.schema"));
  if (!schema) return;
  highlightNeighbours(schema);
  if (schema.closest(".canvas")) makeMovable(schema, { scrollsPage: true });
}
