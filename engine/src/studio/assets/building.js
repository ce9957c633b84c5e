// From Build to the report, whose nodes a click expands, and on to an export.

import { closeDialog, openDialog } from "./dialogs.js";
import { button, byId, counted, fromMarkup, h, prose } from "./dom.js";
import { explore, exploreSchema } from "./explorer.js";
import { checkbox, field, select, textInput } from "./fields.js";
import { attempt, call, command, refresh, state, update } from "./store.js";

const POLL_MILLISECONDS = 120;

/** Each with what it is, and the end of its default name. */
const FORMATS = /** @type {Record<string, [string, string]>} */ ({
  neo4j: ["Neo4j: files for its importer", "-neo4j"],
  ladybug: ["Ladybug or Kuzu", "-ladybug"],
  neptune: ["Amazon Neptune", "-neptune"],
  graphml: ["GraphML, for Gephi and NetworkX", ".graphml"],
  csv: ["CSV: a file for each label", "-csv"],
  jsonl: ["JSON Lines", ".jsonl"],
  ntriples: ["RDF, as N-Triples", ".nt"],
});

export let hasGraph = false;

/**
 * Shows the progress of the work that the server has just started, until that ends.
 * @param {string} title
 * @returns {Promise<Job | null>} The job, if it succeeded.
 */
async function watchJob(title) {
  const cancel = () => command("cancel");
  const content = () => {
    const { step, fraction } = state.server?.job ?? {};
    const bar = h("progress", { max: "1", value: fraction ?? 0, "aria-label": "Progress" });
    return [
      bar,
      h("p", { class: "comment" }, step || "Starting"),
      h("div", { class: "actions" }, button("Cancel", cancel)),
    ];
  };
  await refresh();
  openDialog({ title, content, onClose: cancel });
  try {
    while (state.server?.job?.state === "running") {
      await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
      await refresh();
    }
  } finally {
    closeDialog();
  }
  const job = state.server?.job ?? null;
  if (job?.state === "cancelled") update({ notice: { text: `${title} was cancelled.`, isError: false } });
  return job?.state === "done" ? job : null;
}

export function build(overwrite = false) {
  attempt(async () => {
    // This waits for any change that is on its way.
    await refresh();
    update({ notice: null });
    if (!(await call("build", { overwrite }))) return askToReplace();
    if (await watchJob("The build")) await showReport();
    const error = state.server?.job?.error;
    if (error)
      openDialog({ title: "The build failed", isWide: true, content: () => h("pre", { tabindex: "0" }, error) });
  });
}

function askToReplace() {
  const actions = [button("Replace it", () => build(true), { class: "primary" }), button("Keep it", closeDialog)];
  const text = h("p", {}, prose(`There is a graph in \`${state.server?.out}\` already.`));
  openDialog({ title: "Replace the graph?", content: () => [text, h("div", { class: "actions" }, actions)] });
}

export async function showReport() {
  const report = byId("built");
  report.replaceChildren(fromMarkup(await call("report")));
  hasGraph = true;
  update({ showsReport: true });
  report.scrollTop = 0;
  exploreSchema(report);
  report
    .querySelectorAll("#explorer")
    .forEach((explorer) => makeExpandable(explorer, "Click a node to add its neighbours."));
}

export function leaveReport() {
  byId("built").replaceChildren();
  update({ showsReport: false });
}

/**
 * @param {Element} explorer
 * @param {string} hint
 * @returns {(node: number) => void} Chooses a node.
 */
function makeExpandable(explorer, hint) {
  explorer.querySelector("#status")?.append(` ${hint}`);
  let isExpanding = false;
  return explore(explorer, (node) => {
    if (isExpanding) return;
    isExpanding = true;
    attempt(async () => {
      const { drawing, added } = await call("expand", { node }).finally(() => (isExpanding = false));
      const larger = /** @type {Element} */ (fromMarkup(drawing).firstElementChild);
      explorer.replaceWith(larger);
      makeExpandable(
        larger,
        added ? `${counted(added, "neighbour")} added. Click again for more.` : "All its neighbours are shown.",
      )(node);
      /** @type {SVGElement} */ (larger.querySelectorAll(".node")[node]).focus({ preventScroll: true });
    });
  });
}

const settings = { format: "neo4j", out: "", overwrite: false, hasFloatDecimals: false };

export function openExport(problem = "") {
  /** @param {Partial<typeof settings>} changes */
  const set = (changes) => {
    Object.assign(settings, changes);
    update();
  };
  const out = () => settings.out || `${state.server?.out.replace(/\/+$/, "")}${FORMATS[settings.format][1]}`;
  /** @type {[string, string][]} */
  const formats = Object.entries(FORMATS).map(([format, [words]]) => [format, words]);
  const content = () => [
    field(
      "Format",
      select("Format", settings.format, formats, (format) => set({ format, out: "" })),
    ),
    field(
      "Where",
      textInput("Where", out(), (text) => set({ out: text })),
      { hint: "a path on this machine, or a URL" },
    ),
    checkbox("Write decimals as floats, which a database can compare and sum", settings.hasFloatDecimals, (isOn) =>
      set({ hasFloatDecimals: isOn }),
    ),
    checkbox("Replace what is there", settings.overwrite, (overwrite) => set({ overwrite })),
    problem && h("p", { class: "mistake", role: "alert" }, prose(problem)),
    h(
      "div",
      { class: "actions" },
      button("Write the export", () => attempt(() => runExport(out())), { class: "primary" }),
    ),
  ];
  openDialog({ title: "Export", content });
}

/** @param {string} out */
async function runExport(out) {
  await call("export", { ...settings, out });
  settings.overwrite = false;
  const result = (await watchJob("The export"))?.result;
  if (state.server?.job?.error) return openExport(state.server.job.error);
  if (!result) return;
  const warnings = result.warnings?.map((warning) => h("p", { class: "comment" }, prose(warning)));
  const done = h("div", { class: "actions" }, button("Done", closeDialog, { class: "primary" }));
  openDialog({ title: "Exported", content: () => [h("p", {}, "Wrote ", h("code", {}, result.out)), warnings, done] });
}
