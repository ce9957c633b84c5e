// What the server sends and takes, and what the page makes of it.

/** An element, or a comment, whose children are the elements that it has commented out. */
interface XmlNode {
  name: string | null;
  attributes: Record<string, string | undefined>;
  text: string;
  children: XmlNode[];
  /** A comment that a blank line follows. */
  standsApart: boolean;
  /** The positions that lead to it. The page adds this. */
  path: number[];
}

interface NewElement {
  name: string;
  attributes?: [string, string][];
  text?: string;
  children?: NewElement[];
}

type Change = { path: number[] } & (
  | { change: "attribute"; name: string; value: string | null }
  | { change: "text"; text: string }
  | { change: "insert"; element: NewElement }
  | { change: "uncomment" | "remove" }
);

interface FileState {
  path: string;
  version: number;
  reloads: number;
  isSaved: boolean;
  hasUnsavedChanges: boolean;
  hasConflict: boolean;
  canUndo: boolean;
  canRedo: boolean;
  accepted: string[];
  /** Null if the XML is broken. Absent if it is as before. */
  root?: XmlNode | null;
  draft?: XmlNode | null;
}

interface Job {
  state: "running" | "done" | "cancelled" | "failed";
  step?: string;
  fraction?: number;
  seconds?: number;
  error?: string;
  result?: { out?: string; warnings?: string[] };
}

interface ServerState {
  file: FileState;
  job: Job | null;
  out: string;
}

interface Mistake {
  path: number[];
  attribute: string | null;
  message: string;
  help: string;
}

interface PreviewTable {
  name: string;
  isCut: boolean;
  columns: { name: string; type: string }[];
}

interface PreviewLabel {
  name: string;
  isEdge: boolean;
  count: number;
  properties: string[];
  isUnchecked: boolean;
  report: {
    components: number;
    rows_filtered: number;
    null_keys: number;
    dangling_dropped: number;
    dangling_kept: number;
    created: number;
    disagreements: Record<string, number>;
  } | null;
}

type Cells = (string | null)[];

interface PreviewGraph {
  labels: PreviewLabel[];
  rejectCount: number;
  /** Each has its source, line, label, reason and value. */
  rejects: Cells[];
  warnings: string[];
}

interface Preview {
  version: number;
  rows: number;
  tables: PreviewTable[];
  colours: [string, string][];
  diagram: string;
  mistakes: Mistake[];
  graph: PreviewGraph | null;
}

/** A `Mapping` element. */
interface Mapping {
  node: XmlNode;
  source: string;
  isEdge: boolean;
  label: string;
  /** The labels of an edge's from and to ends. */
  ends: string[];
  isRepeated: boolean;
}

interface Model {
  root: XmlNode;
  sources: XmlNode[];
  mappings: Mapping[];
  merges: XmlNode[];
  links: XmlNode[];
  sameAs: XmlNode[];
}

/** A `SameAs` is known by its entity's label. */
interface Chosen {
  kind: "table" | "node" | "edge" | "sameAs";
  name: string;
}

/** An item of a select list. */
interface Item {
  value: string;
  alias: string;
  /** As it is written, unless it has been changed. */
  written?: string;
}

interface Suggestion {
  id: string;
  isDoubtful: boolean;
  /** The mapping or the comment. */
  node: XmlNode;
  mappings: Mapping[];
  evidence: XmlNode[];
}

/** What `h` makes, to be put in the page by `patch`. */
interface Tag {
  name: string;
  props: Props;
  children: Content[];
}

interface Props {
  /** An element is reused only for a tag with the same key. */
  key?: string;
  /** Its children are managed elsewhere. */
  isOwned?: boolean;
  onclick?: (event: MouseEvent) => void;
  onchange?: (event: Event & { target: HTMLInputElement }) => void;
  onsubmit?: (event: SubmitEvent & { target: HTMLFormElement }) => void;
  [attribute: string]: unknown;
}

type Content = Tag | string | false | null | undefined | Content[];
