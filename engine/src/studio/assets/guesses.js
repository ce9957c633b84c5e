// New nodes, edges and resolutions, with a first guess at their names and keys. The user then corrects that.

import { addMapping, element, insert, setNodeKey } from "./changes.js";
import { allLabels, keysOf, textOf } from "./model.js";
import { haveSameValues, itemFor, itemsOf, listOf, nameOf } from "./sql.js";
import { columnsOf, edit, propertiesOf, state } from "./store.js";

/** @param {string} name */
const wordsOf = (name) => name.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").match(/[\p{L}\p{N}]+/gu) ?? ["value"];

/** @param {string} name */
const plain = (name) => wordsOf(name).join("").toLowerCase();

/** @param {string} label */
const edgeLabelTo = (label) => `HAS_${wordsOf(label).join("_").toUpperCase()}`;

/**
 * `order_lines` gives `OrderLine`.
 * @param {string} name
 */
function nodeLabelFor(name) {
  const words = wordsOf(name).map((word) => word[0].toUpperCase() + word.slice(1).toLowerCase());
  return words
    .join("")
    .replace(/ies$/, "y")
    .replace(/(?<=ss)es$|(?<![siu])s$/, "");
}

/**
 * @param {Model} model
 * @param {string} label
 */
function unused(model, label) {
  const taken = allLabels(model).map((name) => name.toLowerCase());
  let free = label;
  for (let number = 2; taken.includes(free.toLowerCase()); number++) free = `${label}${number}`;
  return free;
}

/**
 * @param {Model} model
 * @param {string} source
 */
export function makeNodesOfRows(model, source) {
  const [name, columns] = [nodeLabelFor(source), columnsOf(source)];
  const key = columns.find((column) => ["id", plain(`${name} id`)].includes(plain(column)));
  const label = unused(model, name);
  const mapping = addMapping(model, source, {
    node_type_label: label,
    key_properties: key ? listOf([itemFor(key)]) : "row_id() AS row_id",
    properties: listOf(columns.filter((column) => column !== key).map((column) => itemFor(column))),
  });
  edit([mapping], { choose: { kind: "node", name: label } });
}

/**
 * Each value becomes a node, with an edge from the node of its row if the table has one.
 * @param {Model} model
 * @param {string} source
 * @param {string} column
 */
export function makeNodesOfValues(model, source, column) {
  const label = unused(model, nodeLabelFor(column.replace(/(?<=.)[_ ]id$/i, "")));
  const key = listOf([itemFor(column)]);
  const changes = [addMapping(model, source, { node_type_label: label, key_properties: key })];
  const owner = model.mappings.find((mapping) => mapping.source === source && !mapping.isEdge && !mapping.isRepeated);
  if (owner) {
    const ownKey = textOf(owner.node, "key_properties");
    const edge = addMapping(model, source, {
      edge_type_label: unused(model, edgeLabelTo(label)),
      from_node_type_label: owner.label,
      from_key_properties: valuesOf(ownKey || "row_id()"),
      to_node_type_label: label,
      to_key_properties: key,
      condition: textOf(owner.node, "condition"),
    });
    changes.push(edge, ...(ownKey ? [] : setNodeKey(model, owner, "row_id() AS row_id")));
  }
  edit(changes, { choose: { kind: "node", name: label } });
}

/** @param {string} list */
const valuesOf = (list) => listOf(itemsOf(list).map(({ value }) => ({ value, alias: "" })));

/**
 * The select lists that may give a label's key in a source, the likeliest first.
 * @param {Model} model
 * @param {string} label
 * @param {string} source
 */
export function keysIn(model, label, source) {
  const keys = keysOf(model, label).filter(({ key }) => key);
  const columns = columnsOf(source);
  /** @param {Item} item */
  const columnFor = (item) => {
    const name = plain(nameOf(item));
    const wanted = [plain(label) + name, ...(["id", "name"].includes(name) ? [] : [name]), plain(label)];
    return wanted.flatMap((each) => columns.filter((column) => plain(column) === each))[0];
  };
  const byName = itemsOf(keys[0]?.key ?? "").map(columnFor);
  const named = byName.length && byName.every(Boolean) ? [listOf(byName.map((column) => itemFor(column)))] : [];
  return [...keys.filter((each) => each.source === source).map(({ key }) => valuesOf(key)), ...named];
}

/**
 * It comes from the table that has both keys, if there is one.
 * @param {Model} model
 * @param {string} from
 * @param {string} to
 */
export function drawEdge(model, from, to) {
  const choices = model.sources.map(({ attributes: { name: source = "" } }) => {
    const start = keysIn(model, from, source)[0] ?? "";
    const end = keysIn(model, to, source).find((key) => from !== to || !haveSameValues(key, start)) ?? "";
    const isHome = keysOf(model, from)[0]?.source === source;
    return { source, start, end, score: 2 * (Number(start !== "") + Number(end !== "")) + Number(isHome) };
  });
  const { source, start, end } = choices.reduce((best, other) => (other.score > best.score ? other : best));
  const label = unused(model, edgeLabelTo(to));
  const maps = {
    from_node_type_label: from,
    from_key_properties: start,
    to_node_type_label: to,
    to_key_properties: end,
  };
  state.drawing = null;
  edit([addMapping(model, source, { edge_type_label: label, ...maps })], { choose: { kind: "edge", name: label } });
}

/**
 * Its key identifies the record, not the entity, so that is left out.
 * @param {Model} model
 * @param {string} label
 */
export function recordsOf(model, label, count = 6) {
  const key = itemsOf(keysOf(model, label)[0]?.key ?? "").map(nameOf);
  const others = propertiesOf(label).filter((name) => !key.includes(name) && !name.startsWith("all_"));
  const names = (others.length ? others : key).slice(0, count);
  return element("Records", { label }, listOf(names.map((name) => itemFor(name))));
}

/**
 * @param {Model} model
 * @param {string} label
 */
export function addSameAs(model, label) {
  const entity = unused(model, `${label}Entity`);
  const sameAs = element("SameAs", { entity, label: "RESOLVES_TO" }, [recordsOf(model, label)]);
  edit([insert(model.root, sameAs)], { choose: { kind: "sameAs", name: entity } });
}
