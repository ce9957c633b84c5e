// The cards of a draft: what it has made, what it has left commented out as doubtful, and the evidence for each.

import { remove, removeMappings } from "./changes.js";
import { button, counted, h, prose } from "./dom.js";
import { commentsBefore, END_KEYS, isProse, mappingsIn, ownerOf, textOf } from "./model.js";
import { choose, edit, state } from "./store.js";

/**
 * A new name leaves it the same suggestion. New keys make it the user's own.
 * @param {Mapping[]} mappings
 */
function idOf(mappings) {
  const keys = ["key_properties", ...END_KEYS];
  return JSON.stringify(mappings.map(({ node, source }) => [source, ...keys.map((name) => textOf(node, name))]));
}

/**
 * @param {Model} model
 * @returns {Suggestion[]}
 */
function candidatesIn(model) {
  return model.root.children.flatMap((node) => {
    const isDoubtful = node.name === null;
    const mappings = isDoubtful
      ? mappingsIn(node.children)
      : model.mappings.filter((each) => each.node.path[0] === node.path[0]);
    const isSuggestion = isDoubtful ? node.children.length > 0 : mappings.length > 0;
    return isSuggestion
      ? [{ id: idOf(mappings), isDoubtful, node, mappings, evidence: commentsBefore(model, node) }]
      : [];
  });
}

/**
 * Those that the user has not yet judged, the doubtful ones first.
 * @param {Model} model
 */
export function openSuggestions(model) {
  const drafted = new Set(state.draft ? candidatesIn(state.draft).map(({ id }) => id) : []);
  state.server?.file.accepted.forEach((id) => drafted.delete(id));
  const all = candidatesIn(model);
  return [
    ...all.filter(({ isDoubtful }) => isDoubtful),
    ...all.filter(({ id, isDoubtful }) => !isDoubtful && drafted.has(id)),
  ];
}

/**
 * @param {Model} model
 * @returns {Content}
 */
export function suggestionsPanel(model) {
  const open = openSuggestions(model);
  const [doubtful, made] = [true, false].map((wanted) => open.filter(({ isDoubtful }) => isDoubtful === wanted));
  const notes = model.root.children.filter((node) => isProse(node) && node.standsApart);
  const acceptAll = () => edit([], { accepted: made.map(({ id }) => id) });
  return [
    !open.length &&
      h("p", { class: "empty" }, "There is nothing to review. Choose a table, a node or an edge to change it."),
    doubtful.length > 0 &&
      h(
        "div",
        { class: "lead-in" },
        h("span", {}, `${counted(doubtful.length, "doubtful one")}, not in the graph yet`),
      ),
    h(
      "div",
      {},
      doubtful.map((suggestion) => card(model, suggestion)),
    ),
    made.length > 0 &&
      h(
        "div",
        { class: "lead-in" },
        h("span", {}, `${made.length} in the graph already`),
        button("Accept all", acceptAll),
      ),
    h(
      "div",
      {},
      made.map((suggestion) => card(model, suggestion)),
    ),
    h(
      "div",
      {},
      notes.map(({ text }) => h("p", { class: "comment" }, prose(text))),
    ),
  ];
}

/**
 * @param {Model} model
 * @param {Suggestion} suggestion
 */
function card(model, { id, isDoubtful, node, mappings, evidence }) {
  const title = titleOf(mappings) ?? node.children.flatMap(({ name }) => name ?? []).join(", ");
  const accept = () => edit(isDoubtful ? [{ change: "uncomment", path: node.path }] : [], { accepted: [id] });
  const dismissal = () => {
    const changes = isDoubtful ? [] : removeMappings(model, mappings, true);
    return [...changes, ...[node, ...evidence].map(remove)];
  };
  const owner = isDoubtful ? null : ownerOf(model, mappings[0].node.path);
  return h(
    "article",
    { class: isDoubtful ? "card suggestion doubtful" : "card suggestion" },
    h("h3", {}, owner ? button(title, () => choose(owner), { class: "link" }) : title),
    reasonsFor(model, mappings, evidence).map((text) => h("p", {}, prose(text))),
    h(
      "div",
      { class: "actions" },
      button("Accept", accept, { class: "accept", "aria-label": `Accept ${title}` }),
      button("Dismiss", () => edit(dismissal()), { "aria-label": `Dismiss ${title}` }),
    ),
  );
}

/** @param {Mapping[]} mappings */
function titleOf([first, ...others]) {
  if (!first) return null;
  const { isEdge, label, ends, source } = first;
  const title = isEdge ? `${ends[0]} → ${label} → ${ends[1]}` : `${label}, from ${source}`;
  return others.length ? `${title}, and ${others.length} more` : title;
}

/**
 * A draft gives the evidence for a table's key before the table. It gives none for what a database declares.
 * @param {Model} model
 * @param {Mapping[]} mappings
 * @param {XmlNode[]} evidence
 */
function reasonsFor(model, [first], evidence) {
  const source = model.sources.find(({ attributes }) => attributes.name === first?.source);
  const comments = evidence.length || !source || first.isEdge ? evidence : commentsBefore(model, source);
  if (comments.length || !first) return comments.map(({ text }) => text);
  const [key, from, to] = ["key_properties", ...END_KEYS].map((name) => textOf(first.node, name));
  return [
    first.isEdge
      ? `In each row of \`${first.source}\`, \`${from}\` is the key of one ${first.ends[0]}, and \`${to}\` that of one ${first.ends[1]}.`
      : `Each ${key ? `value of \`${key}\` in` : "row of"} \`${first.source}\` is one node.`,
    ...(source?.attributes.url && !key.includes("row_id") ? ["The database declares this key."] : []),
  ];
}
