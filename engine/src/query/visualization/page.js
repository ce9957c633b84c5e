// Moves the view of the drawing, and shows the panel of what is chosen. The shapes, edges first, and
// their panels are in the same order. No text is ever parsed as HTML here.
"use strict";
const [drawing, search, notice, details] = ["drawing", "search", "status", "details"].map((id) =>
  document.getElementById(id),
);
const edges = [...drawing.querySelectorAll(".edge")];
const nodes = [...drawing.querySelectorAll(".node")];
const shapes = [...edges, ...nodes];
const panels = [...document.getElementById("panels").children];
const view = drawing.viewBox.baseVal;
const whole = drawing.getAttribute("viewBox");
const hint = notice.textContent;

const endsOf = (edge) => edge.dataset.ends.split(" ").map((end) => nodes[end]);
const pointOf = (event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse());

// Gives `some` shapes a class, and fades those that are not `lit`.
function mark(name, some, lit) {
  const [marked, bright] = [new Set(some), new Set(lit)];
  for (const shape of shapes) {
    shape.classList.remove("near", "found", "chosen");
    shape.classList.toggle(name, marked.has(shape));
    shape.classList.toggle("faded", !bright.has(shape));
  }
}

function choose(shape) {
  details.replaceChildren(...(shape ? [panels[shapes.indexOf(shape)].cloneNode(true)] : []));
  if (!shape) return mark("near", [], shapes);
  const near = edges.filter((edge) => edge === shape || endsOf(edge).includes(shape));
  mark("near", near, [shape, ...near, ...near.flatMap(endsOf)]);
  shape.classList.add("chosen");
}

function matches() {
  const wanted = search.value.trim().toLowerCase();
  const texts = (index) => [...panels[edges.length + index].querySelectorAll("h3, dd")];
  const has = (text) => text.previousSibling?.textContent !== "_uri" && text.textContent.toLowerCase().includes(wanted);
  return wanted ? nodes.filter((_, index) => texts(index).some(has)) : null;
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
  const place = next.transform.baseVal[0].matrix;
  [view.x, view.y] = [place.e - view.width / 2, place.f - view.height / 2];
  choose(next);
});

let press = null;
drawing.addEventListener("pointerdown", (event) => {
  press = { point: pointOf(event), x: event.clientX, y: event.clientY, shape: event.target.closest("g"), moved: false };
  drawing.setPointerCapture(event.pointerId);
});
drawing.addEventListener("pointermove", (event) => {
  if (!press) return;
  press.moved ||= Math.hypot(event.clientX - press.x, event.clientY - press.y) > 4;
  if (!press.moved) return;
  const point = pointOf(event);
  view.x += press.point.x - point.x;
  view.y += press.point.y - point.y;
});
drawing.addEventListener("pointerup", () => {
  if (press && !press.moved) choose(press.shape);
  press = null;
});
drawing.addEventListener("keydown", (event) => event.key === "Enter" && choose(event.target.closest("g")));
drawing.addEventListener("dblclick", () => drawing.setAttribute("viewBox", whole));
drawing.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const [point, factor] = [pointOf(event), Math.exp(Math.max(-100, Math.min(100, event.deltaY)) / 400)];
    if (view.width * factor < 40 || view.width * factor > 40000) return;
    view.x = point.x - (point.x - view.x) * factor;
    view.y = point.y - (point.y - view.y) * factor;
    view.width *= factor;
    view.height *= factor;
  },
  { passive: false },
);
