// What the page knows, and its calls to the server. Every change of the state ends in one redraw.

import { allLabels, modelOf, namesIn } from "./model.js";

const API = new URL("api", import.meta.url);

export const state = {
  /** @type {ServerState | null} */ server: null,
  /** Null if the XML is broken. @type {Model | null} */ model: null,
  /** The draft as it was opened. @type {Model | null} */ draft: null,
  /** @type {Preview | null} */ preview: null,
  /** That of the last preview that could be built. @type {PreviewGraph | null} */ graph: null,
  /** @type {Chosen | null} */ chosen: null,
  /** @type {"suggestions" | "details"} */ sideTab: "suggestions",
  /** @type {"sample" | "rejects" | "mistakes"} */ previewTab: "sample",
  /** Set while an edge is being drawn. @type {{from?: string} | null} */ drawing: null,
  /** @type {{text: string, isError: boolean} | null} */ notice: null,
  isOffline: false,
  showsReport: false,
};

/** @type {(() => void)[]} */
const listeners = [];
/** What has been chosen so far. Undoing a new name or a new label goes back to one of these. @type {Set<Chosen>} */
const earlierChoices = new Set();
let unfinished = 0;
let queue = Promise.resolve();
let isPreviewing = false;

/** @param {() => void} listener */
export function onChange(listener) {
  listeners.push(listener);
}

/** @param {Partial<typeof state>} changes */
export function update(changes = {}) {
  Object.assign(state, changes);
  if (state.chosen) earlierChoices.add(state.chosen);
  listeners.forEach((listener) => listener());
}

/** @param {Chosen | null} chosen */
export function choose(chosen) {
  update({ chosen, sideTab: chosen ? "details" : "suggestions" });
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * @param {string} name
 * @param {object} parameters
 * @returns {Promise<any>}
 */
export async function call(name, parameters = {}) {
  const request = { method: "POST", body: JSON.stringify({ call: name, ...parameters }) };
  const response = await fetch(API, request).catch(() => null);
  const isOffline = !response || response.status === 403;
  if (isOffline !== state.isOffline) update({ isOffline });
  if (isOffline) throw new Error("The editor has stopped.");
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/**
 * Marks the page as busy meanwhile, and shows a failure.
 * @param {() => Promise<unknown>} work
 */
export async function attempt(work) {
  unfinished++;
  document.body.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    if (!state.isOffline) update({ notice: { text: messageOf(error), isError: true } });
  } finally {
    document.body.ariaBusy = String(--unfinished > 0);
  }
}

/**
 * Makes a call that answers with the server's state, after those that were made before it.
 * @param {string} name
 * @param {() => object} parameters
 * @param {Partial<typeof state>} changes Of the page's own state, once it has succeeded.
 */
function exchange(name, parameters, changes) {
  const done = queue.then(async () => receive(await call(name, parameters()), changes));
  queue = done.catch(() => {});
  return done;
}

/**
 * @param {ServerState} server
 * @param {Partial<typeof state>} changes
 */
function receive(server, changes) {
  const { root, draft, reloads } = server.file;
  const earlier = state.server;
  if (!Object.keys(changes).length && JSON.stringify(server) === JSON.stringify(earlier)) return;
  if (root !== undefined) state.model = root && modelOf(root);
  if (draft !== undefined) state.draft = draft && modelOf(draft);
  if (root && state.chosen && !exists(state.chosen))
    state.chosen = [...earlierChoices].findLast(exists) ?? state.chosen;
  const isReloaded = earlier && reloads > earlier.file.reloads;
  if (isReloaded)
    state.notice = { text: "The file was changed outside the editor, and has been loaded again.", isError: false };
  update({ server, ...changes });
  if (!isPreviewing && state.preview?.version !== server.file.version) attempt(refreshPreview);
}

/** @param {Chosen} chosen */
function exists({ kind, name }) {
  return (
    state.model !== null && (kind === "table" ? tableOf(name) !== undefined : allLabels(state.model).includes(name))
  );
}

/** However many changes are made meanwhile, only one preview runs at a time. */
async function refreshPreview() {
  isPreviewing = true;
  try {
    while (!state.preview || state.preview.version < (state.server?.file.version ?? 0)) {
      /** @type {Preview} */
      const preview = await call("preview", { opensSourcesAgain: !state.preview });
      const hasMended = state.previewTab === "mistakes" && state.preview?.mistakes.length && !preview.mistakes.length;
      const previewTab = preview.mistakes.length ? "mistakes" : hasMended ? "sample" : state.previewTab;
      update({ preview, graph: preview.graph ?? state.graph, previewTab });
    }
  } finally {
    isPreviewing = false;
  }
}

export function refresh() {
  return exchange("state", () => ({ version: state.server?.file.version ?? null }), {});
}

/** @param {"undo" | "redo" | "save" | "saveCopy" | "reload" | "cancel"} name */
export function command(name) {
  return attempt(() => exchange(name, () => ({}), { notice: null }));
}

/**
 * The changes are for the text that the page shows, and are refused if that is out of date.
 * @param {Change[]} changes
 * @param {{choose?: Chosen | null, accepted?: string[]}} options
 */
export function edit(changes, { choose: chosen, accepted = [] } = {}) {
  const version = state.server?.file.version;
  /** @type {Partial<typeof state>} */
  const view = chosen === undefined ? {} : { chosen, sideTab: chosen ? "details" : "suggestions" };
  attempt(() => exchange("edit", () => ({ version, changes, accepted }), { notice: null, ...view }));
}

/** Those of an earlier text would point at other elements. */
export function mistakes() {
  return state.preview?.version === state.server?.file.version ? (state.preview?.mistakes ?? []) : [];
}

/** @param {string} source */
export function tableOf(source) {
  return state.preview?.tables.find(({ name }) => name === source);
}

/** @param {string} source */
export function columnsOf(source) {
  return tableOf(source)?.columns.map(({ name }) => name) ?? [];
}

/** @param {string} label */
export function previewOf(label) {
  return state.graph?.labels.find(({ name }) => name === label);
}

/** @param {string} label */
export function propertiesOf(label) {
  const mappings = state.model?.mappings.filter((mapping) => mapping.label === label) ?? [];
  const written = mappings.flatMap((mapping) => [
    ...namesIn(mapping, "key_properties"),
    ...namesIn(mapping, "properties"),
  ]);
  return previewOf(label)?.properties ?? [...new Set(written)];
}
