// The lists of tables, nodes and edges, with their counts in the preview.

import { button, h } from "./dom.js";
import { edgeLabels, nodeLabels, ownerOf } from "./model.js";
import { choose, mistakes, previewOf, state } from "./store.js";

/** @param {string[]} names */
const sorted = (names) => names.toSorted((one, other) => one.localeCompare(other));

/**
 * @param {Model} model
 * @returns {Content}
 */
export function outline(model) {
  const colours = new Map(state.preview?.colours);
  const faulty = mistakes().map(({ path }) => ownerOf(model, path));
  /** @type {(title: string, kind: Chosen["kind"], names: string[]) => Content} */
  const list = (title, kind, names) => {
    const entries = names.map((name) => {
      /** @param {Chosen | null} other */
      const isThis = (other) => other?.kind === kind && other.name === name;
      const colour = kind === "table" || kind === "edge" ? null : (colours.get(name) ?? "#c5cbd6");
      const count = kind === "table" ? undefined : previewOf(name)?.count;
      const content = [
        h("i", { class: colour ? "swatch" : `icon ${kind}`, style: colour ? `background: ${colour}` : undefined }),
        h("span", { class: "name" }, name || "(no label)"),
        faulty.some(isThis)
          ? h("b", { class: "badge", title: "Has a mistake" }, "!")
          : h("small", {}, count?.toLocaleString("en")),
      ];
      return button(content, () => choose({ kind, name }), {
        "aria-current": isThis(state.chosen) && "true",
        title: name,
      });
    });
    return h("details", { class: kind, open: true, hidden: !names.length }, h("summary", {}, title), entries);
  };
  return [
    list(
      "Tables",
      "table",
      model.sources.map(({ attributes }) => attributes.name ?? ""),
    ),
    list("Nodes", "node", sorted(nodeLabels(model.mappings))),
    list("Edges", "edge", sorted(edgeLabels(model))),
    list(
      "Same entities",
      "sameAs",
      model.sameAs.map(({ attributes }) => attributes.entity ?? ""),
    ),
  ];
}

/**
 * The arrow keys go from entry to entry.
 * @param {HTMLElement} outline
 */
export function addArrowKeys(outline) {
  outline.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const entries = [...outline.querySelectorAll("[open] > button")];
    const next = entries[entries.findIndex((entry) => entry === document.activeElement) + step];
    if (!(next instanceof HTMLElement)) return;
    next.focus();
    next.click();
  });
}
