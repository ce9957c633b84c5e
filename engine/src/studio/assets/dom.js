// Describes elements, and brings the page in line with a description.
//
// Elements are changed in place, so focus, half-typed text and a click that is under way all survive. Text is only
// ever put in text nodes and attributes.

/** @type {WeakMap<Node, Props>} */
const appliedProps = new WeakMap();
const NOT_ATTRIBUTES = ["key", "isOwned", "value", "checked"];

/**
 * @param {string} name
 * @param {Props} props
 * @param {Content[]} children
 * @returns {Tag}
 */
export function h(name, props = {}, ...children) {
  return { name, props, children };
}

/**
 * @param {Content} content
 * @returns {(Tag | string)[]} What is absent keeps its place, as empty text.
 */
function flattened(content) {
  return Array.isArray(content) ? content.flatMap(flattened) : [content || ""];
}

/**
 * @param {Element} parent
 * @param {Content} content
 */
export function patch(parent, content) {
  const wanted = flattened(content);
  const old = [...parent.childNodes];
  wanted.forEach((tag, position) => {
    const node = typeof tag === "string" ? textFor(tag, old[position]) : elementFor(tag, old[position]);
    if (!old[position]) parent.append(node);
    else if (node !== old[position]) old[position].replaceWith(node);
  });
  old.slice(wanted.length).forEach((node) => node.remove());
}

/**
 * @param {string} text
 * @param {Node | undefined} old
 */
function textFor(text, old) {
  if (!(old instanceof Text)) return new Text(text);
  if (old.data !== text) old.data = text;
  return old;
}

/**
 * @param {Tag} tag
 * @param {Node | undefined} old
 */
function elementFor({ name, props, children }, old) {
  const isReused = old instanceof HTMLElement && old.localName === name && appliedProps.get(old)?.key === props.key;
  const element = isReused ? old : document.createElement(name);
  const earlier = appliedProps.get(element) ?? {};
  appliedProps.set(element, props);
  for (const prop of Object.keys({ ...earlier, ...props })) {
    const value = props[prop];
    if (value === earlier[prop] || NOT_ATTRIBUTES.includes(prop)) continue;
    if (prop.startsWith("on")) Reflect.set(element, prop, value ?? null);
    else if (value === undefined || value === false) element.removeAttribute(prop);
    else element.setAttribute(prop, value === true ? "" : String(value));
  }
  if (!props.isOwned) patch(element, children);
  const isBeingTyped = name === "input" && element === document.activeElement && props.value === earlier.value;
  for (const prop of isBeingTyped ? ["checked"] : ["checked", "value"]) {
    if (prop in props && Reflect.get(element, prop) !== props[prop]) Reflect.set(element, prop, props[prop]);
  }
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * The server's drawings and reports come as markup, in which it has escaped all text.
 * @param {string} markup
 */
export function fromMarkup(markup) {
  const template = document.createElement("template");
  template.innerHTML = markup;
  return template.content;
}

/**
 * A message, with the names that it has in backticks shown as code.
 * @param {string} text
 * @returns {Content}
 */
export function prose(text) {
  return text.split("`").map((part, position) => (position % 2 ? h("code", {}, part) : part));
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * @param {Content} text
 * @param {() => void} onclick
 * @param {Props} props
 */
export function button(text, onclick, props = {}) {
  return h("button", { type: "button", onclick: () => onclick(), ...props }, text);
}
