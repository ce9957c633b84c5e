// The details of a node label or an edge label: its name, and each mapping that makes it.

import * as changes from "./changes.js";
import { button, counted, h, prose } from "./dom.js";
import * as fields from "./fields.js";
import { addSameAs, drawEdge, keysIn } from "./guesses.js";
import { allLabels, END_KEYS, END_LABELS, mapOf, nodeLabels, textOf } from "./model.js";
import { nameOf } from "./sql.js";
import { choose, columnsOf, edit, previewOf, state, tableOf } from "./store.js";

const { field, menu, mistakeList, mistakesAt, select, selectList, textInput } = fields;

/** @type {[string, string][]} */
const RULES = [
  ["first", "first value"],
  ["last", "last value"],
  ["min", "least"],
  ["max", "greatest"],
  ["sum", "sum"],
  ["count", "count"],
  ["list", "all, as a list"],
  ["set", "distinct values"],
  ["fail", "must agree"],
];
/** @type {[string, string][]} */
const POLICIES = [
  ["drop", "Leave the edge out, and list it as a reject"],
  ["create", "Create the node, with only its key"],
  ["keep", "Keep the edge, with no node there"],
  ["fail", "Stop the build"],
];

/**
 * @param {Model} model
 * @param {Chosen} chosen
 * @returns {Content}
 */
export function labelPanel(model, { kind, name: label }) {
  const own = model.mappings.filter((mapping) => mapping.label === label);
  const links = model.links.filter((link) => link.attributes.label === label);
  const heading = h("h2", {}, label, h("small", {}, ` ${kind}s`));
  if (!allLabels(model).includes(label)) {
    const reason = "This label comes from the data, or from a loop. Choose the mapping that makes it in the list.";
    return [heading, previewSummary(label), h("p", { class: "comment" }, reason)];
  }
  /** @param {string} name */
  const rename = (name) => name && edit(changes.renameLabel(model.root, label, name), { choose: { kind, name } });
  const labelMaps = own.map(({ node }) => mapOf(node, `${kind}_type_label`));
  const rule = changes.ruleFor(model, label);
  const otherRule = model.merges.find(({ attributes }) => !attributes.label && !attributes.property)?.attributes.rule;
  const usualRule = RULES.find(([name]) => name === (otherRule ?? "first"))?.[1];
  /** @param {string} chosen */
  const setRule = (chosen) => edit(changes.setRule(model, label, undefined, chosen));
  const name = field("Label", textInput("Label", label, rename), {
    mistakes: labelMaps.flatMap((map) => mistakesAt(map)),
  });
  const cards = own.map((mapping) => mappingCard(model, mapping));
  const ruleField = field(
    "Where rows of one key differ",
    select("Merge rule", rule?.attributes.rule ?? "", [["", `${usualRule}, as usual`], ...RULES], setRule),
    {
      mistakes: mistakesAt(rule),
    },
  );
  const merges = model.merges.filter((merge) => merge.attributes.label === label);
  return [
    heading,
    previewSummary(label),
    mistakeList([...merges, ...links].flatMap((node) => mistakesAt(node))),
    name,
    kind === "node" &&
      h(
        "div",
        { class: "actions" },
        menu("Draw an edge to", nodeLabels(model.mappings), (to) => drawEdge(model, label, to)),
        button("Find duplicates", () => addSameAs(model, label), {
          title: "Find the nodes that are one entity (SameAs)",
        }),
      ),
    h("div", {}, cards),
    !own.length &&
      h(
        "p",
        { class: "comment" },
        links.length ? "A Link in the XML makes these edges." : "Edges create these nodes at their ends.",
      ),
    own.length > 0 && ruleField,
  ];
}

/** @param {string} label */
function previewSummary(label) {
  const preview = previewOf(label);
  if (!preview?.report) return false;
  const { count, isEdge, isUnchecked, report } = preview;
  const merged = report.components - report.dangling_dropped - (count - report.created);
  /** @type {[number, string, string][]} */
  const counts = [
    [merged, "row", "merged into another with the same key"],
    [report.rows_filtered, "row", "left out by a condition"],
    [report.null_keys, "row", "with no key"],
    [report.dangling_dropped, "edge", "rejected, as an end is missing"],
    [report.dangling_kept, "edge", "kept, though an end is missing"],
    [report.created, "node", "known only from an edge"],
  ];
  const lines = [
    ...counts.filter(([number]) => number > 0).map(([number, noun, words]) => `${counted(number, noun)} ${words}`),
    ...Object.entries(report.disagreements).map(
      ([name, number]) => `\`${name}\` differs within ${counted(number, "key")}`,
    ),
    ...(isUnchecked ? ["Ends that lie beyond the first rows are checked only by a build"] : []),
  ];
  const total = h("strong", {}, `${counted(count, isEdge ? "edge" : "node")} in the preview`);
  return h(
    "div",
    { class: state.preview?.graph ? "summary" : "summary stale" },
    total,
    h(
      "ul",
      {},
      lines.map((line) => h("li", {}, prose(line))),
    ),
  );
}

/**
 * @param {Model} model
 * @param {Mapping} mapping
 */
function mappingCard(model, mapping) {
  const { node, source, isEdge } = mapping;
  const sources = model.sources.map(({ attributes }) => attributes.name ?? "");
  const isLast = model.mappings.filter(({ label }) => label === mapping.label).length === 1;
  const remove = () =>
    edit(changes.removeMappings(model, [mapping], state.draft !== null), isLast ? { choose: null } : {});
  const table = h(
    "div",
    { class: "item" },
    select("Table", source, sources, (name) => edit(moveTo(model, mapping, name))),
    button("Columns", () => choose({ kind: "table", name: source }), {
      title: "Show the table's columns and their types",
    }),
  );
  const key = listField(mapping, "key_properties", isEdge ? "Own key" : "Key", {
    hint: isEdge ? "keeps edges between two nodes apart" : "rows with the same key are one node",
    isKey: true,
    change: (list) =>
      isEdge ? changes.setMap(mapping, "key_properties", list) : changes.setNodeKey(model, mapping, list),
  });
  const properties = listField(mapping, "properties", "Properties", {
    hint: "column, name, merge rule",
    change: (list, renamed) => [
      ...changes.setMap(mapping, "properties", list),
      ...(renamed ? changes.followProperty(model, mapping, ...renamed) : []),
    ],
    extra: (item) => ruleSelect(model, mapping.label, nameOf(item)),
  });
  const content = [
    field("From the table", table, { mistakes: mistakesAt(node, "source") }),
    isEdge &&
      h(
        "div",
        {},
        [0, 1].map((side) => endField(model, mapping, side)),
      ),
    isEdge && policyField(model, mapping),
    isEdge ? [properties, key] : [key, properties],
    conditionField(model, mapping),
  ];
  return h(
    "div",
    { class: "card" },
    fields.comments(model, node),
    mapping.isRepeated &&
      h("p", { class: "comment" }, "A loop repeats this mapping, so a change here applies to every repetition."),
    mistakeList(mistakesAt(node)),
    content,
    h(
      "div",
      { class: "actions" },
      isEdge && button("Reverse", () => edit(changes.reverse(mapping))),
      button("Remove", remove, { class: "danger", "aria-label": `Remove the mapping from ${source}` }),
    ),
  );
}

/**
 * An edge's ends take the keys that the new table seems to have for them.
 * @param {Model} model
 * @param {Mapping} mapping
 * @param {string} source
 */
function moveTo(model, mapping, source) {
  const keys = mapping.ends.flatMap((end, side) =>
    changes.setMap(mapping, END_KEYS[side], keysIn(model, end, source)[0] ?? ""),
  );
  return [changes.setAttribute(mapping.node, "source", source), ...keys, ...changes.withoutCardinality(mapping)];
}

/**
 * @param {Mapping} mapping
 * @param {string} name Of its `Map`.
 * @param {string} title
 * @param {{
 *   hint: string, isKey?: boolean, hasNames?: boolean, before?: Content, mistakes?: Mistake[], extra?: (item: Item) => Content,
 *   change: (list: string, renamed?: [string, string | null]) => Change[]
 * }} options
 */
function listField({ node, source }, name, title, { hint, change, before, mistakes = [], ...options }) {
  const list = selectList(
    textOf(node, name),
    columnsOf(source),
    (text, renamed) => edit(change(text, renamed)),
    options,
  );
  const own = mapOf(node, name) ? mistakesAt(mapOf(node, name)) : fields.mistakesOfMissing(node, name);
  return field(title, [before, list], { hint, mistakes: [...mistakes, ...own] });
}

/**
 * @param {Model} model
 * @param {Mapping} edge
 * @param {number} side
 */
function endField(model, edge, side) {
  const title = ["From", "To"][side];
  /** @param {string} key */
  const setKey = (key) => [...changes.setMap(edge, END_KEYS[side], key), ...changes.withoutCardinality(edge)];
  /** @param {string} label */
  const setLabel = (label) =>
    edit([...changes.setMap(edge, END_LABELS[side], label), ...setKey(keysIn(model, label, edge.source)[0] ?? "")]);
  const space = textOf(edge.node, `${title.toLowerCase()}_id_space`);
  return listField(edge, END_KEYS[side], title, {
    hint: "a node, and the columns that hold its key",
    isKey: true,
    hasNames: false,
    before: space
      ? h("p", {}, `Any node in the id space ${space}`)
      : select(`${title} node`, edge.ends[side], nodeLabels(model.mappings), setLabel),
    mistakes: mistakesAt(mapOf(edge.node, END_LABELS[side])),
    change: setKey,
  });
}

/**
 * @param {Model} model
 * @param {Mapping} edge
 */
function policyField({ root }, { node }) {
  const policy = node.attributes.dangling ?? root.attributes.dangling ?? "drop";
  const control = select("If an end is missing", policy, POLICIES, (chosen) =>
    edit([changes.setAttribute(node, "dangling", chosen)]),
  );
  return field("If an end is missing", control, { mistakes: mistakesAt(node, "dangling") });
}

/**
 * @param {Model} model
 * @param {string} label
 * @param {string} property
 */
function ruleSelect(model, label, property) {
  const rule = changes.ruleFor(model, label, property)?.attributes.rule ?? "";
  /** @param {string} chosen */
  const change = (chosen) => edit(changes.setRule(model, label, property, chosen));
  return select(`Merge rule of ${property}`, rule, [["", "usual"], ...RULES], change, {
    class: rule ? "rule" : "rule unset",
  });
}

/**
 * @param {Model} model
 * @param {Mapping} mapping
 */
function conditionField(model, mapping) {
  const source = model.sources.find(({ attributes }) => attributes.name === mapping.source);
  const columns = (tableOf(mapping.source)?.columns ?? []).map(({ name, type }) => ({
    name,
    type: (source && changes.declarationOf(source, name)?.attributes.type) ?? type,
  }));
  const editor = fields.conditionEditor(textOf(mapping.node, "condition"), columns, (text) =>
    edit(changes.setMap(mapping, "condition", text)),
  );
  return field("Only rows where", editor, { mistakes: mistakesAt(mapOf(mapping.node, "condition")) });
}
