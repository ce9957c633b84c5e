// Each thing that a user does, as the changes of the file that it takes.

import { childrenNamed, commentsBefore, END_KEYS, END_LABELS, mapOf, namesIn, nodeLabels, textOf } from "./model.js";
import { haveSameValues, itemsOf, listOf } from "./sql.js";

const LABEL_MAPS = ["node_type_label", "edge_type_label", ...END_LABELS];
/** The attributes that hold one label, and those that hold several. */
const LABEL_ATTRIBUTES = ["label", "entity", "pairs"];
const LABEL_LISTS = ["via", "matches", "non_matches"];

/**
 * An empty value removes the attribute.
 * @type {(node: XmlNode, name: string, value: string) => Change}
 */
export const setAttribute = ({ path }, name, value) => ({ change: "attribute", path, name, value: value || null });

/** @type {(node: XmlNode, text: string) => Change} */
export const setText = ({ path }, text) => ({ change: "text", path, text });

/** @type {(node: XmlNode) => Change} */
export const remove = ({ path }) => ({ change: "remove", path });

/** @type {(parent: XmlNode, element: NewElement, position?: number) => Change} */
export const insert = ({ path, children }, element, position = children.length) => ({
  change: "insert",
  path: [...path, position],
  element,
});

/**
 * Attributes that are empty are left out.
 * @type {(name: string, attributes: Record<string, string>, content?: string | NewElement[]) => NewElement}
 */
export const element = (name, attributes, content = []) => ({
  name,
  attributes: Object.entries(attributes).filter(([, value]) => value),
  ...(typeof content === "string" ? { text: content } : { children: content }),
});

/** @param {string | undefined} list */
export function labelsIn(list = "") {
  return list.split(",").flatMap((label) => label.trim() || []);
}

/**
 * It goes last, so that the order in which the others merge stays as it is.
 * @type {(model: Model, source: string, maps: Record<string, string>) => Change}
 */
export function addMapping({ root }, source, maps) {
  const filled = Object.entries(maps).filter(([, text]) => text);
  return insert(
    root,
    element(
      "Mapping",
      { source },
      filled.map(([name, text]) => element("Map", { name }, text)),
    ),
  );
}

/** @type {(mapping: Mapping, name: string, text: string) => Change[]} */
export function setMap({ node }, name, text) {
  const map = mapOf(node, name);
  if (map) return [text ? setText(map, text) : remove(map)];
  const isOwnKey = name === "key_properties" && mapOf(node, "node_type_label");
  return text ? [insert(node, element("Map", { name }, text), isOwnKey ? 1 : undefined)] : [];
}

/**
 * The edges that name these nodes by the same columns go on doing so.
 * @type {(model: Model, mapping: Mapping, key: string) => Change[]}
 */
export function setNodeKey(model, mapping, key) {
  const old = textOf(mapping.node, "key_properties");
  const values = listOf(itemsOf(key).map(({ value }) => ({ value, alias: "" })));
  const edges =
    key && !haveSameValues(old, key) ? model.mappings.filter(({ source }) => source === mapping.source) : [];
  const followers = edges.flatMap((edge) =>
    END_KEYS.filter((name, side) => edge.ends[side] === mapping.label && haveSameValues(textOf(edge.node, name), old))
      // What the draft found of the old key need not hold for the new one.
      .flatMap((name) => [...setMap(edge, name, values), ...withoutCardinality(edge)]),
  );
  return [...setMap(mapping, "key_properties", key), ...followers];
}

/** @type {(edge: Mapping) => Change[]} */
export function withoutCardinality({ node }) {
  return ["from_cardinality", "to_cardinality"].map((name) => setAttribute(node, name, ""));
}

/** @type {(edge: Mapping) => Change[]} */
export function reverse({ node }) {
  /** @param {string} name */
  const opposite = (name) => name.replace(/^(from|to)_/, (_, end) => (end === "from" ? "to_" : "from_"));
  const maps = childrenNamed(node, "Map").flatMap((map) => {
    const name = map.attributes.name ?? "";
    const other = mapOf(node, opposite(name));
    if (other === map) return [];
    return [other ? setText(map, other.text) : setAttribute(map, "name", opposite(name))];
  });
  const names = ["from_cardinality", "to_cardinality"];
  return [...maps, ...names.map((name) => setAttribute(node, name, node.attributes[opposite(name)] ?? ""))];
}

/**
 * Suggestions that are commented out follow too.
 * @type {(node: XmlNode, old: string, name: string) => Change[]}
 */
export function renameLabel(node, old, name) {
  const { attributes } = node;
  const isOwnMap = node.name === "Map" && LABEL_MAPS.includes(attributes.name ?? "") && node.text === old;
  // The attributes of `Values` are variables, which may be anything.
  const named = node.name === "Values" ? [] : LABEL_ATTRIBUTES.filter((attribute) => attributes[attribute] === old);
  const lists = LABEL_LISTS.filter((attribute) => labelsIn(attributes[attribute]).includes(old));
  /** @param {string} attribute */
  const renamedList = (attribute) => labelsIn(attributes[attribute]).map((label) => (label === old ? name : label));
  return [
    ...(isOwnMap ? [setText(node, name)] : []),
    ...named.map((attribute) => setAttribute(node, attribute, name)),
    ...lists.map((attribute) => setAttribute(node, attribute, renamedList(attribute).join(", "))),
    ...node.children.flatMap((child) => renameLabel(child, old, name)),
  ];
}

/**
 * With no property, the rule is the label's own.
 * @type {(model: Model, label: string, property?: string) => XmlNode | undefined}
 */
export function ruleFor({ merges }, label, property) {
  return merges.find(({ attributes }) => attributes.label === label && attributes.property === property);
}

/** @type {(model: Model, label: string, property: string | undefined, rule: string) => Change[]} */
export function setRule(model, label, property, rule) {
  const merge = ruleFor(model, label, property);
  if (merge) return [rule ? setAttribute(merge, "rule", rule) : remove(merge)];
  const last = model.merges.at(-1) ?? model.sources.at(-1);
  const position = last && last.path[0] + 1;
  return rule ? [insert(model.root, element("Merge", { label, property: property ?? "", rule }), position)] : [];
}

/**
 * A property's merge rule follows its new name, and goes with it, unless another mapping has the property too.
 * @type {(model: Model, mapping: Mapping, old: string, name: string | null) => Change[]}
 */
export function followProperty(model, mapping, old, name) {
  const merge = ruleFor(model, mapping.label, old);
  const others = model.mappings.filter((other) => other !== mapping && other.label === mapping.label);
  if (!merge || old === name || others.some((other) => namesIn(other, "properties").includes(old))) return [];
  return [name === null ? remove(merge) : setAttribute(merge, "property", name)];
}

/** @type {(source: XmlNode, name: string) => XmlNode | undefined} */
export function declarationOf(source, name) {
  const columns = childrenNamed(source, "Column");
  /** @param {string | undefined} text */
  const folded = (text = "") => text.trim().toLowerCase();
  return (
    columns.find(({ attributes }) => attributes.name === name) ??
    columns.find(({ attributes }) => folded(attributes.name) === folded(name))
  );
}

/** @type {(source: XmlNode, name: string, type: string) => Change[]} */
export function setType(source, name, type) {
  const column = declarationOf(source, name);
  if (!column) return type ? [insert(source, element("Column", { name, type }))] : [];
  return type ? [setAttribute(column, "type", type), setAttribute(column, "format", "")] : [remove(column)];
}

/**
 * Removes some mappings, and what then has nothing to be about: the edges, links, rules and records of their labels.
 * @param {Model} model
 * @param {Mapping[]} mappings
 * @param {boolean} withEvidence Whether the comments before them are a draft's, and go too.
 * @returns {Change[]}
 */
export function removeMappings(model, mappings, withEvidence) {
  const own = mappings.filter(({ isEdge }) => !isEdge).map(({ label }) => label);
  const others = model.mappings.filter((mapping) => !mappings.includes(mapping));
  const lost = own.filter((label) => !others.some((other) => other.label === label));
  const kept = others.filter(({ ends }) => !ends.some((end) => lost.includes(end)));
  const removed = model.mappings.filter((mapping) => !kept.includes(mapping));
  const staying = [...nodeLabels(kept), ...kept.map(({ label }) => label)];
  const gone = removed.flatMap(({ label, ends }) => [label, ...ends]).filter((label) => !staying.includes(label));
  /** @param {XmlNode} node */
  const isOfGone = ({ attributes }) => gone.includes(attributes.label ?? "");
  const records = model.sameAs.flatMap((sameAs) => {
    const all = childrenNamed(sameAs, "Records");
    return all.every(isOfGone) ? [sameAs] : all.filter(isOfGone);
  });
  const links = model.links.filter((link) => link.children.some(isOfGone));
  const evidence = withEvidence ? removed.flatMap(({ node }) => commentsBefore(model, node)) : [];
  return [...removed.map(({ node }) => node), ...model.merges.filter(isOfGone), ...records, ...links, ...evidence].map(
    remove,
  );
}
