// The two panes below the diagram: a table's first rows, and the preview's sample, rejects and mistakes.

import { button, byId, counted, fromMarkup, h, patch, prose } from "./dom.js";
import { explore } from "./explorer.js";
import { ownerOf } from "./model.js";
import { attempt, call, choose, messageOf, state, tableOf, update } from "./store.js";

/** What was last asked of the server, and its answer. */
const table = { wanted: "", columns: /** @type {string[]} */ ([]), rows: /** @type {Cells[]} */ ([]), problem: "" };
let wantedSample = "";

/**
 * @template {string} T
 * @param {[T, Content][]} choices
 * @param {T} current
 * @param {(tab: T) => void} change
 */
export function tabs(choices, current, change) {
  return choices.map(([tab, words]) =>
    button(words, () => change(tab), { class: "tab", "aria-pressed": String(tab === current) }),
  );
}

/**
 * @param {number} count
 * @param {string} kind
 */
export function badge(count, kind = "") {
  return count > 0 && h("b", { class: `badge ${kind}` }, count.toLocaleString("en"));
}

/**
 * @param {string[]} headings
 * @param {Cells[]} rows
 */
function grid(headings, rows) {
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((cell) => h("td", { title: cell ?? undefined }, cell)),
    ),
  );
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        headings.map((name) => h("th", { scope: "col" }, name)),
      ),
    ),
    h("tbody", {}, body),
  );
}

export function showRows() {
  const { model, chosen, preview } = state;
  const mapping = model?.mappings.find(({ label, ends }) => chosen && [label, ...ends].includes(chosen.name));
  const own = model?.mappings.find(({ label }) => label === chosen?.name) ?? mapping;
  const name = chosen?.kind === "table" ? chosen.name : (own?.source ?? model?.sources[0]?.attributes.name ?? "");
  const wanted = JSON.stringify([name, tableOf(name), state.server?.file.reloads]);
  if (preview && wanted !== table.wanted) {
    table.wanted = wanted;
    attempt(async () => {
      const nothing = { columns: [], rows: [], problem: "" };
      const answer =
        tableOf(name) && (await call("table", { source: name }).catch((error) => ({ problem: messageOf(error) })));
      if (wanted === table.wanted) Object.assign(table, nothing, answer);
      update();
    });
  }
  patch(byId("rows-pane"), [
    h(
      "div",
      { class: "bar-of-tabs" },
      h("h2", {}, name),
      h("small", {}, table.rows.length > 0 && `first ${counted(table.rows.length, "row")}`),
    ),
    h(
      "div",
      { class: "scroll", tabindex: "0" },
      table.problem ? h("p", { class: "mistake" }, prose(table.problem)) : grid(table.columns, table.rows),
    ),
  ]);
}

export function showPreview() {
  const { preview, previewTab, graph, chosen } = state;
  const mistakes = preview?.mistakes ?? [];
  /** @param {boolean} isEdge */
  const total = (isEdge) =>
    graph?.labels.reduce((sum, label) => sum + (label.isEdge === isEdge ? label.count : 0), 0) ?? 0;
  const isCut = preview?.tables.some((each) => each.isCut);
  const scope = isCut ? `in the first ${preview?.rows.toLocaleString("en")} rows of each table` : "in all rows";
  /** @type {[typeof previewTab, Content][]} */
  const choices = [
    ["sample", "Sample"],
    ["rejects", ["Rejects", badge(graph?.rejectCount ?? 0, "warning")]],
    ["mistakes", ["Mistakes", badge(mistakes.length)]],
  ];
  const counts = `${counted(total(false), "node")} and ${counted(total(true), "edge")}`;
  const pane = byId("preview-pane");
  pane.classList.toggle("stale", !preview?.graph);
  patch(pane, [
    h(
      "div",
      { class: "bar-of-tabs" },
      tabs(choices, previewTab, (tab) => update({ previewTab: tab })),
      h("small", { id: "counts" }, graph && [counts, h("br"), scope]),
    ),
    h("div", { id: "small-sample", isOwned: true, hidden: previewTab !== "sample" }),
    previewTab === "rejects" && h("div", { class: "scroll", tabindex: "0" }, rejects()),
    previewTab === "mistakes" &&
      h(
        "div",
        { class: "scroll padded" },
        mistakes.length ? mistakes.map(mistakeEntry) : h("p", { class: "empty" }, "There are none."),
      ),
  ]);
  const label = chosen && chosen.kind !== "table" ? chosen.name : null;
  const wanted = state.showsReport ? "" : JSON.stringify([preview?.version, label]);
  if (wanted !== wantedSample && preview?.graph && (previewTab === "sample" || !wanted)) showSample(wanted, label);
}

/**
 * The report has a drawing of its own, so this one gives way to it.
 * @param {string} wanted
 * @param {string | null} label
 */
function showSample(wanted, label) {
  wantedSample = wanted;
  attempt(async () => {
    const markup = wanted ? await call("sample", { label }) : "";
    if (wanted !== wantedSample || markup === null) return;
    byId("small-sample").replaceChildren(fromMarkup(markup));
    byId("small-sample")
      .querySelectorAll("#explorer")
      .forEach((explorer) => explore(explorer));
  });
}

function rejects() {
  const { rejects = [], warnings = [] } = state.graph ?? {};
  return [
    rejects.length
      ? grid(["Table", "Line", "Label", "Reason", "Value"], rejects)
      : h("p", { class: "empty" }, "Nothing is left out."),
    warnings.map((warning) => h("p", { class: "comment padded" }, prose(warning))),
  ];
}

/** @param {Mistake} mistake */
function mistakeEntry({ path, message, help }) {
  const owner = state.model && ownerOf(state.model, path);
  const show = owner && button(`Show ${owner.name}`, () => choose(owner), { class: "link" });
  return h("p", { class: "mistake" }, prose(message), " ", show, help && h("small", {}, prose(help)));
}
