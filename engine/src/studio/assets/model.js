// Reads the tree of a mapping file as tables, nodes and edges.

import { itemsOf, nameOf } from "./sql.js";

export const END_LABELS = ["from_node_type_label", "to_node_type_label"];
export const END_KEYS = ["from_key_properties", "to_key_properties"];

/**
 * @param {XmlNode} root
 * @returns {Model}
 */
export function modelOf(root) {
  addPaths(root, []);
  const [sources, merges, links, sameAs] = ["Source", "Merge", "Link", "SameAs"].map((name) =>
    childrenNamed(root, name),
  );
  return { root, sources, merges, links, sameAs, mappings: mappingsIn(root.children) };
}

/**
 * @param {XmlNode} node
 * @param {number[]} path
 */
function addPaths(node, path) {
  node.path = path;
  node.children.forEach((child, position) => addPaths(child, [...path, position]));
}

/**
 * @param {XmlNode} node
 * @param {string} name
 */
export function childrenNamed(node, name) {
  return node.children.filter((child) => child.name === name);
}

/**
 * @param {XmlNode[]} nodes
 * @returns {Mapping[]}
 */
export function mappingsIn(nodes, isRepeated = false) {
  return nodes.flatMap((node) => {
    if (node.name === "ForEach") return mappingsIn(node.children, true);
    if (node.name !== "Mapping") return [];
    const isEdge = Boolean(mapOf(node, "edge_type_label"));
    const label = textOf(node, isEdge ? "edge_type_label" : "node_type_label");
    const ends = isEdge ? END_LABELS.map((name) => textOf(node, name)) : [];
    return [{ node, source: node.attributes.source ?? "", isEdge, label, ends, isRepeated }];
  });
}

/**
 * @param {XmlNode} mapping
 * @param {string} name
 */
export function mapOf(mapping, name) {
  return childrenNamed(mapping, "Map").find((map) => map.attributes.name === name);
}

/**
 * @param {XmlNode} mapping
 * @param {string} name
 */
export function textOf(mapping, name) {
  return mapOf(mapping, name)?.text ?? "";
}

/**
 * Those that mappings make, as nodes or as the ends of edges.
 * @param {Mapping[]} mappings
 */
export function nodeLabels(mappings) {
  return [...new Set(mappings.flatMap(({ isEdge, label, ends }) => (isEdge ? ends : [label])))].filter(Boolean);
}

/** @param {Model} model */
export function edgeLabels({ mappings, links }) {
  const ofLinks = links.map((link) => link.attributes.label ?? "");
  return [...new Set([...mappings.filter(({ isEdge }) => isEdge).map(({ label }) => label), ...ofLinks])];
}

/** @param {XmlNode} sameAs */
export function labelsMadeBy({ attributes: { entity, label, pairs } }) {
  return [entity, label, pairs].flatMap((name) => name || []);
}

/** @param {Model} model */
export function allLabels(model) {
  return [...nodeLabels(model.mappings), ...edgeLabels(model), ...model.sameAs.flatMap(labelsMadeBy)];
}

/**
 * Each select list that gives the key of a node label, with its source. Those of its own mappings come first.
 * @param {Model} model
 * @param {string} label
 */
export function keysOf({ mappings }, label) {
  const own = mappings.filter((mapping) => !mapping.isEdge && mapping.label === label);
  const ofEnds = mappings.flatMap(({ node, source, ends }) =>
    ends.flatMap((end, side) => (end === label ? [{ source, key: textOf(node, END_KEYS[side]) }] : [])),
  );
  return [...own.map(({ node, source }) => ({ source, key: textOf(node, "key_properties") })), ...ofEnds];
}

/**
 * @param {Mapping} mapping
 * @param {string} list
 */
export function namesIn({ node }, list) {
  return itemsOf(textOf(node, list)).map(nameOf);
}

/**
 * The comments that stand right before an element of the root, and so are about it.
 * @param {Model} model
 * @param {XmlNode} node
 */
export function commentsBefore({ root }, node) {
  const earlier = node.path.length === 1 ? root.children.slice(0, node.path[0]) : [];
  return earlier.slice(earlier.findLastIndex((other) => !isProse(other) || other.standsApart) + 1);
}

/** @param {XmlNode} node */
export function isProse({ name, children }) {
  return name === null && children.length === 0;
}

/**
 * What to show, to reach the element at a path.
 * @param {Model} model
 * @param {number[]} path
 * @returns {Chosen | null}
 */
export function ownerOf(model, path) {
  const mapping = model.mappings.find(({ node }) => isWithin(path, node));
  if (mapping) return { kind: mapping.isEdge ? "edge" : "node", name: mapping.label };
  const { name, attributes } = model.root.children[path[0]] ?? {};
  if (name === "Source") return { kind: "table", name: attributes.name ?? "" };
  if (name === "SameAs") return { kind: "sameAs", name: attributes.entity ?? "" };
  return attributes?.label ? labelled(model, attributes.label) : null;
}

/**
 * @param {Model} model
 * @param {string} name
 * @param {Chosen["kind"]} otherwise The kind of a label that comes from the data, or from a `ForEach`.
 * @returns {Chosen}
 */
export function labelled(model, name, otherwise = "node") {
  const sameAs = model.sameAs.find((each) => labelsMadeBy(each).includes(name));
  if (sameAs) return { kind: "sameAs", name: sameAs.attributes.entity ?? "" };
  return { kind: edgeLabels(model).includes(name) ? "edge" : otherwise, name };
}

/**
 * @param {number[]} path
 * @param {XmlNode} node
 */
export function isWithin(path, node) {
  return node.path.every((position, depth) => path[depth] === position);
}
