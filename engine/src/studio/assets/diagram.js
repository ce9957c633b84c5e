// The schema diagram: choosing a label in it, and drawing an edge from one box to another.

import { button, byId, fromMarkup, h, patch } from "./dom.js";
import { drawEdge } from "./guesses.js";
import { labelled } from "./model.js";
import { choose, state, update } from "./store.js";
import { highlightNeighbours, makeMovable } from "./viewport.js";

/** A few boxes are not magnified by more. */
const MAX_SCALE = 1.15;

/** Below this scale, names are hard to read, so the view moves in on what is chosen. */
const MIN_READABLE_SCALE = 0.62;

let shownMarkup = "";
let shownChoice = "";

export function showDiagram() {
  const { drawing, chosen, model } = state;
  const hint = drawing
    ? `Choose the node that the edge ${drawing.from ? "leads to" : "starts at"}.`
    : "Or drag from one box to another.";
  const toggle = () => update({ drawing: drawing ? null : {} });
  patch(byId("schema-tools"), [
    button(drawing ? "Cancel the edge" : "Draw an edge", toggle, { disabled: !model?.mappings.length }),
    h(
      "small",
      { class: drawing ? "prompt" : "" },
      model?.mappings.length ? hint : "Choose a table, and make nodes of it.",
    ),
  ]);
  const markup = state.preview?.diagram ?? "";
  if (markup !== shownMarkup) replaceDiagram(markup);
  for (const shape of byId("diagram").querySelectorAll("[data-label]")) {
    const label = shape.getAttribute("data-label");
    shape.classList.toggle(
      "chosen",
      drawing ? label === drawing.from : chosen?.kind !== "table" && label === chosen?.name,
    );
  }
  byId("diagram").classList.toggle("drawing", drawing !== null);
  const shape = byId("diagram").querySelector(".chosen");
  if (!drawing && shownChoice !== chosen?.name && shape instanceof SVGGraphicsElement) {
    shownChoice = chosen?.name ?? "";
    bringIntoView(shape);
  }
}

/** @param {SVGGraphicsElement} shape */
function bringIntoView(shape) {
  const [svg, pane] = [shape.ownerSVGElement, byId("diagram")];
  const scale = svg?.getScreenCTM()?.a;
  const [own, all] = [shape.getBoundingClientRect(), pane.getBoundingClientRect()];
  const isInside = own.left >= all.left && own.right <= all.right && own.top >= all.top && own.bottom <= all.bottom;
  if (!svg || !scale || (isInside && scale >= MIN_READABLE_SCALE - 0.01)) return;
  const [width, height] = [all.width, all.height].map((side) => side / Math.max(scale, MIN_READABLE_SCALE));
  const box = shape.getBBox();
  svg.setAttribute(
    "viewBox",
    [box.x + (box.width - width) / 2, box.y + (box.height - height) / 2, width, height].join(" "),
  );
}

/** @param {string} markup */
function replaceDiagram(markup) {
  shownMarkup = markup;
  const pane = byId("diagram");
  const old = pane.querySelector("svg");
  const focused = document.activeElement?.getAttribute("data-label");
  pane.replaceChildren(fromMarkup(markup));
  const svg = pane.querySelector("svg");
  if (!svg) return;
  const view = svg.viewBox.baseVal;
  const [width, height] = [
    Math.max(view.width, pane.clientWidth / MAX_SCALE),
    Math.max(view.height, pane.clientHeight / MAX_SCALE),
  ];
  const whole = [view.x + (view.width - width) / 2, view.y + (view.height - height) / 2, width, height].join(" ");
  svg.setAttribute("viewBox", whole);
  svg.setAttribute("role", "group");
  svg.dataset.whole = whole;
  addEdgeDragging(svg);
  makeMovable(svg, { onClick: activate });
  highlightNeighbours(svg);
  // A user who has zoomed in stays there.
  const oldView = old?.getAttribute("viewBox");
  if (oldView && oldView !== old?.dataset.whole) svg.setAttribute("viewBox", oldView);
  for (const shape of svg.querySelectorAll("[data-label]")) {
    const label = shape.getAttribute("data-label") ?? "";
    Object.entries({ tabindex: "0", role: "button", "aria-label": label }).forEach((each) =>
      shape.setAttribute(...each),
    );
    if (label === focused && shape instanceof SVGElement) shape.focus();
  }
  svg.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    activate(/** @type {Element} */ (event.target));
  });
}

/** @param {Element | null} target */
function boxAt(target) {
  return target?.closest(".box")?.getAttribute("data-label") ?? undefined;
}

/** @param {Element} target */
function activate(target) {
  const { model, drawing } = state;
  const [box, label] = [boxAt(target), target.closest("[data-label]")?.getAttribute("data-label")];
  if (!model) return;
  if (!drawing) choose(label ? labelled(model, label, box ? "node" : "edge") : null);
  else if (box && drawing.from) drawEdge(model, drawing.from, box);
  else update({ drawing: box ? { from: box } : null });
}

/**
 * A drag that starts on a box draws a line, where any other pans.
 * @param {SVGSVGElement} svg
 */
function addEdgeDragging(svg) {
  /** @param {PointerEvent} event */
  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM()?.inverse());
  svg.addEventListener("pointerdown", (press) => {
    const target = /** @type {Element} */ (press.target);
    const from = boxAt(target);
    if (!from || press.button !== 0) return;
    press.stopImmediatePropagation();
    const start = pointOf(press);
    const line = svg.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "path"));
    line.classList.add("rubber-band");
    const drag = new AbortController();
    const { signal } = drag;
    signal.addEventListener("abort", () => line.remove());
    /** @param {PointerEvent} event */
    const follow = (event) => line.setAttribute("d", `M${start.x} ${start.y}L${pointOf(event).x} ${pointOf(event).y}`);
    /** @param {PointerEvent} event */
    const release = (event) => {
      drag.abort();
      const to = boxAt(document.elementFromPoint(event.clientX, event.clientY));
      if (to === from) activate(target);
      else if (to && state.model) drawEdge(state.model, from, to);
    };
    addEventListener("pointermove", follow, { signal });
    addEventListener("pointerup", release, { signal });
    addEventListener("pointercancel", () => drag.abort(), { signal });
  });
}
