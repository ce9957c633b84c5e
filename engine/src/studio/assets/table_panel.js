// The details of a table: its columns with their types, and the ways to make nodes of it.

import { declarationOf, setAttribute, setType } from "./changes.js";
import { button, h } from "./dom.js";
import { checkbox, comments, field, mistakeList, mistakesAt, select, textInput } from "./fields.js";
import { makeNodesOfRows, makeNodesOfValues } from "./guesses.js";
import { edit, tableOf } from "./store.js";

/** @type {[string, string][]} */
const TYPES = [
  ["string", "text"],
  ["int", "whole number"],
  ["decimal(18,2)", "amount, 2 places"],
  ["decimal(24,6)", "amount, 6 places"],
  ["float", "measurement"],
  ["bool", "yes or no"],
  ["date", "date"],
  ["time", "time of day"],
  ["timestamp", "date and time"],
  ["timestamptz", "date, time and zone"],
];

/**
 * @param {Model} model
 * @param {XmlNode} source
 * @returns {Content}
 */
export function tablePanel(model, source) {
  const { name = "", path, url, table, on_error: onError } = source.attributes;
  const columns = tableOf(name)?.columns.map((column) => columnRow(model, source, column)) ?? [];
  /** @param {boolean} skips */
  const setSkipping = (skips) => edit([setAttribute(source, "on_error", skips ? "skip" : "")]);
  return [
    h("h2", {}, name, h("small", {}, " table")),
    h("p", { class: "comment" }, path ?? (url ? `${table ?? "A query"} in ${url}` : "A query over other tables")),
    comments(model, source),
    mistakeList(mistakesAt(source)),
    h(
      "div",
      { class: "actions" },
      button("Make a node of each row", () => makeNodesOfRows(model, name)),
    ),
    field("Columns", h("div", {}, columns), { hint: "and their types" }),
    checkbox("Skip rows that cannot be read, and list them as rejects", onError === "skip", setSkipping),
  ];
}

/**
 * @param {Model} model
 * @param {XmlNode} source
 * @param {{name: string, type: string}} column
 */
function columnRow(model, source, { name, type: ownType }) {
  const declared = declarationOf(source, name);
  const { type = "", format = "", nulls = "" } = declared?.attributes ?? {};
  const ownWords = TYPES.find(([own]) => own === ownType)?.[1] ?? ownType;
  const mistakes = mistakesAt(declared);
  const example = /^(date|time)/.test(type) ? "%d.%m.%Y" : "1.234,5";
  return h(
    "div",
    { class: mistakes.length ? "column invalid" : "column" },
    h(
      "div",
      { class: "item" },
      h("span", { class: "name", title: name }, name),
      select(`Type of ${name}`, type, [["", `${ownWords}, as read`], ...TYPES], (chosen) =>
        edit(setType(source, name, chosen)),
      ),
      button("Node", () => makeNodesOfValues(model, source.attributes.name ?? "", name), {
        "aria-label": `Make a node of each ${name}`,
        title: "Make a node of each value",
      }),
    ),
    declared &&
      Boolean(format || nulls || mistakes.length) &&
      h(
        "div",
        { class: "item options" },
        textInput(`Format of ${name}`, format, (text) => edit([setAttribute(declared, "format", text)]), {
          placeholder: `format, as ${example}`,
        }),
        textInput(`Values that mean no ${name}`, nulls, (text) => edit([setAttribute(declared, "nulls", text)]), {
          placeholder: "missing, as NA,-",
        }),
      ),
    mistakeList(mistakes),
  );
}
