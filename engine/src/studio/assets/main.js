// Puts the page together, and keeps it in step with the server.

import { build, hasGraph, leaveReport, openExport, showReport } from "./building.js";
import { showDiagram } from "./diagram.js";
import { openPlan, openXml, showDialog } from "./dialogs.js";
import { badge, showPreview, showRows, tabs } from "./dock.js";
import { button, byId, h, patch, prose } from "./dom.js";
import { beginPanel } from "./fields.js";
import { labelPanel } from "./label_panel.js";
import { allLabels } from "./model.js";
import { addArrowKeys, outline } from "./outline.js";
import { sameAsPanel } from "./same_as_panel.js";
import { attempt, command, onChange, previewOf, refresh, state, update } from "./store.js";
import { openSuggestions, suggestionsPanel } from "./suggestions.js";
import { tablePanel } from "./table_panel.js";

/** How often the page looks for a change made outside. */
const POLL_MILLISECONDS = 1000;
const MODIFIER = navigator.platform.startsWith("Mac") ? "⌘" : "Ctrl+";

function redraw() {
  const { server, model, showsReport } = state;
  patch(byId("notices"), notices());
  if (!server) return;
  document.title = `${server.file.path} · Table2Graph`;
  patch(byId("toolbar"), toolbar(server.file));
  byId("editor").hidden = showsReport;
  byId("built").hidden = !showsReport;
  patch(byId("outline"), model && outline(model));
  patch(
    byId("side"),
    model
      ? side(model)
      : h("p", { class: "empty" }, "The file's XML is broken. Correct it in your own editor, and this page follows."),
  );
  showDiagram();
  showRows();
  showPreview();
  showDialog();
}

/** @param {FileState} file */
function toolbar({ path, isSaved, canUndo, canRedo }) {
  const editing = [
    button("Undo", () => command("undo"), { disabled: !canUndo, title: `${MODIFIER}Z` }),
    button("Redo", () => command("redo"), { disabled: !canRedo, title: `${MODIFIER}Shift+Z` }),
    h("span", { class: "rule-between" }),
    button("XML", openXml),
    button("Plan", openPlan),
    hasGraph && button("Report", () => attempt(showReport)),
    h("span", { class: "rule-between" }),
    button("Save", () => command("save"), { title: `${MODIFIER}S` }),
    button("Build", build, { class: "primary", title: `Saves, and builds from all rows (${MODIFIER}Enter)` }),
  ];
  const built = [button("Back to the mapping", leaveReport), button("Export", openExport, { class: "primary" })];
  return [
    h("h1", {}, "Table2Graph"),
    h("span", { class: "name", title: path }, path),
    h("small", { id: "saving" }, isSaved ? "Saved" : "Not saved"),
    h("div", { key: String(state.showsReport) }, state.showsReport ? built : editing),
  ];
}

function notices() {
  const { isOffline, notice, server } = state;
  if (isOffline)
    return h("p", { class: "error" }, "The editor has stopped. Start it again, and open the address that it prints.");
  return [
    server?.file.hasConflict &&
      h(
        "p",
        { class: "conflict" },
        "The file was changed outside the editor, and this page has changes of its own.",
        button("Load the file, and discard mine", () => command("reload")),
        button("Save mine as a copy", () => command("saveCopy")),
      ),
    notice &&
      h(
        "p",
        { class: notice.isError ? "error" : "" },
        h("span", {}, prose(notice.text)),
        button("×", () => update({ notice: null }), { class: "remove", "aria-label": "Dismiss the notice" }),
      ),
  ];
}

/** @param {Model} model */
function side(model) {
  const { sideTab, chosen } = state;
  /** @type {[typeof sideTab, Content][]} */
  const choices = [
    ["suggestions", ["Suggestions", badge(openSuggestions(model).length, "plain")]],
    ["details", "Details"],
  ];
  const content = sideTab === "suggestions" ? suggestionsPanel(model) : details(model);
  // A label that is renamed keeps its panel, and so the focus.
  const key = sideTab === "details" ? chosen?.kind : sideTab;
  return [
    h(
      "div",
      { class: "bar-of-tabs" },
      tabs(choices, sideTab, (tab) => update({ sideTab: tab })),
    ),
    h("div", { class: "scroll padded", key }, content),
  ];
}

/** @param {Model} model */
function details(model) {
  const { chosen } = state;
  const nothing = h("p", { class: "empty" }, "Choose a table, a node or an edge.");
  beginPanel();
  if (chosen?.kind === "table") {
    const source = model.sources.find(({ attributes }) => attributes.name === chosen.name);
    return source ? tablePanel(model, source) : nothing;
  } else if (chosen?.kind === "sameAs") {
    const sameAs = model.sameAs.find(({ attributes }) => (attributes.entity ?? "") === chosen.name);
    return sameAs ? sameAsPanel(model, sameAs) : nothing;
  }
  return chosen && (allLabels(model).includes(chosen.name) || previewOf(chosen.name))
    ? labelPanel(model, chosen)
    : nothing;
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  if (state.showsReport || document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") return update({ drawing: null });
  if (!event.ctrlKey && !event.metaKey) return;
  const actions = /** @type {Record<string, () => unknown>} */ ({
    z: () => command(event.shiftKey ? "redo" : "undo"),
    y: () => command("redo"),
    s: () => command("save"),
    enter: () => build(),
  });
  const key = event.key.toLowerCase();
  // Text that is still being typed has the field's own undo.
  if (!Object.hasOwn(actions, key) || (typedField && "zy".includes(key))) return;
  event.preventDefault();
  typedField?.dispatchEvent(new Event("change", { bubbles: true }));
  actions[key]();
}

/** The field that has text which is not in the mapping yet. @type {EventTarget | null} */
let typedField = null;
addEventListener("input", ({ target }) => (typedField = target));
addEventListener("change", () => (typedField = null));
addEventListener("focusout", () => (typedField = null));
addEventListener("keydown", onKey);
addEventListener(
  "beforeunload",
  (event) => state.server?.file.hasUnsavedChanges && !state.isOffline && event.preventDefault(),
);
addArrowKeys(byId("outline"));
onChange(redraw);
attempt(async () => {
  await refresh();
  const [first] = state.model?.mappings ?? [];
  if (first && state.model && !openSuggestions(state.model).length) {
    update({ chosen: { kind: first.isEdge ? "edge" : "node", name: first.label }, sideTab: "details" });
  }
});
setInterval(() => refresh().catch(() => {}), POLL_MILLISECONDS);
