// The details of a `SameAs`: the records to compare, and the labels that it makes.

import { insert, labelsIn, remove, renameLabel, setAttribute, setText } from "./changes.js";
import { button, counted, h } from "./dom.js";
import { checkbox, comments, field, menu, mistakeList, mistakesAt, selectList, textInput } from "./fields.js";
import { recordsOf } from "./guesses.js";
import { childrenNamed, nodeLabels } from "./model.js";
import { itemsOf } from "./sql.js";
import { edit, previewOf, propertiesOf } from "./store.js";

/**
 * @param {Model} model
 * @param {XmlNode} sameAs
 * @returns {Content}
 */
export function sameAsPanel(model, sameAs) {
  const { entity = "" } = sameAs.attributes;
  const records = childrenNamed(sameAs, "Records");
  /** @type {(title: string, attribute: string, props?: Props) => Tag} */
  const setting = (title, attribute, props) => {
    const input = textInput(
      title,
      sameAs.attributes[attribute] ?? "",
      (text) => edit([setAttribute(sameAs, attribute, text)]),
      props,
    );
    return field(title, input, { mistakes: mistakesAt(sameAs, attribute) });
  };
  /** @param {string} name */
  const rename = (name) => name && edit(renameLabel(model.root, entity, name), { choose: { kind: "sameAs", name } });
  /** @param {string} label */
  const add = (label) =>
    edit([insert(sameAs, recordsOf(model, label, itemsOf(records[0]?.text ?? "").length || undefined))]);
  const found = previewOf(entity);
  const content = [
    field("Label of the entities", textInput("Label of the entities", entity, rename), {
      mistakes: mistakesAt(sameAs, "entity"),
    }),
    h(
      "div",
      {},
      records.map((each) => recordsCard(model, each, records.length > 1)),
    ),
    h("div", { class: "actions" }, menu("Compare with", nodeLabels(model.mappings), add)),
    setting("Label of the edges to them", "label"),
    setting("Label of edges between likely matches", "pairs", { placeholder: "none" }),
    setting("Least probability", "threshold", { placeholder: "0.5", inputmode: "decimal" }),
  ];
  return [
    h("h2", {}, entity, h("small", {}, " entities")),
    h(
      "p",
      { class: "comment" },
      "Nodes that are one entity, though their values differ, each get an edge to one new node.",
    ),
    found && h("div", { class: "summary" }, h("strong", {}, `${counted(found.count, "entity node")} in the preview`)),
    comments(model, sameAs),
    mistakeList(mistakesAt(sameAs)),
    content,
    h(
      "div",
      { class: "actions" },
      button("Remove", () => edit([remove(sameAs)], { choose: null }), { class: "danger" }),
    ),
  ];
}

/**
 * @param {Model} model
 * @param {XmlNode} records
 * @param {boolean} hasOthers
 */
function recordsCard(model, records, hasOthers) {
  const { label = "", distinct } = records.attributes;
  const via = labelsIn(records.attributes.via);
  const edges = new Set([
    ...model.mappings.filter(({ ends }) => ends.includes(label)).map((edge) => edge.label),
    ...via,
  ]);
  /** @param {string} edge */
  const neighbours = (edge) =>
    checkbox(edge, via.includes(edge), (isOn) => {
      const chosen = isOn ? [...via, edge] : via.filter((other) => other !== edge);
      edit([setAttribute(records, "via", chosen.join(", "))]);
    });
  const viaField =
    edges.size > 0 &&
    field("A shared neighbour counts, by", h("div", {}, [...edges].map(neighbours)), {
      mistakes: mistakesAt(records, "via"),
    });
  const columns = selectList(records.text, propertiesOf(label), (list) => edit([setText(records, list)]));
  return h(
    "div",
    { class: "card" },
    field(`Compare ${label} by`, columns, {
      hint: hasOthers ? "in the same order as the others" : "",
      mistakes: mistakesAt(records),
    }),
    viaField,
    checkbox(`No two ${label} nodes are one entity`, distinct === "true", (isOn) =>
      edit([setAttribute(records, "distinct", isOn ? "true" : "")]),
    ),
    hasOthers &&
      h(
        "div",
        { class: "actions" },
        button("Leave out", () => edit([remove(records)]), { "aria-label": `Leave out ${label}` }),
      ),
  );
}
