// Pans and zooms a drawing, by pointer, wheel and buttons.

const DRAG_PIXELS = 4;
const BUTTON_ZOOM = 1.4;
const [MIN_WIDTH, MAX_WIDTH] = [40, 40000];

/**
 * @param {SVGSVGElement} svg It fills its parent, which gets the buttons.
 * @param {{onClick?: (target: Element) => void, scrollsPage?: boolean}} options With `scrollsPage`, the wheel zooms
 *   only while Ctrl is held.
 */
export function makeMovable(svg, { onClick, scrollsPage = false }) {
  const view = svg.viewBox.baseVal;
  const whole = svg.getAttribute("viewBox") ?? "";
  const showWhole = () => svg.setAttribute("viewBox", whole);
  /** @param {MouseEvent} event */
  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM()?.inverse());

  /** @param {number} factor */
  function zoom(factor, point = new DOMPoint(view.x + view.width / 2, view.y + view.height / 2)) {
    if (view.width * factor < MIN_WIDTH || view.width * factor > MAX_WIDTH) return;
    view.x = point.x - (point.x - view.x) * factor;
    view.y = point.y - (point.y - view.y) * factor;
    view.width *= factor;
    view.height *= factor;
  }

  /** @type {{event: PointerEvent, target: Element, point: DOMPoint, hasMoved: boolean} | null} */
  let press = null;
  svg.addEventListener("pointerdown", (event) => {
    press = { event, target: /** @type {Element} */ (event.target), point: pointOf(event), hasMoved: false };
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!press) return;
    press.hasMoved ||=
      Math.hypot(event.clientX - press.event.clientX, event.clientY - press.event.clientY) > DRAG_PIXELS;
    if (!press.hasMoved) return;
    const point = pointOf(event);
    view.x += press.point.x - point.x;
    view.y += press.point.y - point.y;
  });
  svg.addEventListener("pointerup", () => {
    if (press && !press.hasMoved) onClick?.(press.target);
    press = null;
  });
  svg.addEventListener("pointercancel", () => (press = null));
  svg.addEventListener("dblclick", showWhole);
  svg.addEventListener(
    "wheel",
    (event) => {
      if (scrollsPage && !event.ctrlKey) return;
      event.preventDefault();
      zoom(Math.exp(Math.max(-100, Math.min(100, event.deltaY)) / 400), pointOf(event));
    },
    { passive: false },
  );

  /** @type {[string, string, () => void][]} */
  const actions = [
    ["+", "Zoom in", () => zoom(1 / BUTTON_ZOOM)],
    ["−", "Zoom out", () => zoom(BUTTON_ZOOM)],
    ["Fit", "Show all", showWhole],
  ];
  const buttons = document.createElement("div");
  buttons.className = "zoom";
  for (const [text, name, action] of actions) {
    const button = buttons.appendChild(document.createElement("button"));
    Object.assign(button, { type: "button", textContent: text, title: name, ariaLabel: name, onclick: action });
  }
  svg.after(buttons);
}

/**
 * While the pointer is on a box of a schema diagram, fades all but its arrows and its neighbours.
 * @param {SVGSVGElement} svg
 */
export function highlightNeighbours(svg) {
  const groups = [...svg.querySelectorAll("g")];
  svg.addEventListener("pointerover", (event) => {
    const own = /** @type {Element} */ (event.target).closest("g")?.dataset.box;
    /** @param {SVGGElement} group */
    const boxesOf = (group) => group.dataset.boxes?.split(" ") ?? [];
    const near = new Set([own, ...groups.map(boxesOf).flatMap((boxes) => (own && boxes.includes(own) ? boxes : []))]);
    for (const group of groups) {
      const isLit = !own || (group.dataset.box ? near.has(group.dataset.box) : boxesOf(group).includes(own));
      group.classList.toggle("faded", !isLit);
    }
  });
  svg.addEventListener("pointerleave", () => groups.forEach((group) => group.classList.remove("faded")));
}
