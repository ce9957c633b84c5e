// The fields that the panels are made of. Each shows the mistakes that it causes.

import { button, h, prose } from "./dom.js";
import { commentsBefore, isWithin } from "./model.js";
import { itemFor, itemsOf, listOf, nameOf, quotedName, quotedText, unquoted } from "./sql.js";
import { mistakes } from "./store.js";

/** How a condition is put together: an operator's words, and its SQL for a column and a value. */
const OPERATORS = /** @type {Record<string, (column: string, value: string, text: string) => string>} */ ({
  is: (column, value) => `${column} = ${value}`,
  "is not": (column, value) => `${column} IS DISTINCT FROM ${value}`,
  "is less than": (column, value) => `${column} < ${value}`,
  "is more than": (column, value) => `${column} > ${value}`,
  contains: (column, _, text) => `contains(${column}, ${text})`,
  "is filled": (column) => `${column} IS NOT NULL`,
  "is empty": (column) => `${column} IS NULL`,
});

/** @type {Set<Mistake>} */
const shown = new Set();

/** Starts a panel, none of whose mistakes has been shown yet. */
export function beginPanel() {
  shown.clear();
}

/**
 * @param {XmlNode | undefined} node
 * @param {string} [attribute] Without one: all the mistakes in the element that no field has shown so far.
 */
export function mistakesAt(node, attribute) {
  /** @param {Mistake} mistake */
  const isHere = (mistake) =>
    node &&
    isWithin(mistake.path, node) &&
    (!attribute || (mistake.attribute === attribute && mistake.path.length === node.path.length));
  return take(isHere);
}

/**
 * A field that is missing has no element, so its mistake is that of the element which lacks it.
 * @param {XmlNode} node
 * @param {string} name
 */
export function mistakesOfMissing(node, name) {
  const found = take(({ path, message }) => String(path) === String(node.path) && message.includes(`\`${name}\``));
  return found.map((mistake) => ({ ...mistake, help: "add a column" }));
}

/** @param {(mistake: Mistake) => unknown} test */
function take(test) {
  const found = mistakes().filter((mistake) => !shown.has(mistake) && test(mistake));
  found.forEach((mistake) => shown.add(mistake));
  return found;
}

/** @param {Mistake[]} list */
export function mistakeList(list) {
  /** @param {Mistake} mistake */
  const item = ({ message, help }) =>
    h("p", { class: "mistake", role: "alert" }, prose(message), help && h("small", {}, prose(help)));
  return h("div", {}, list.map(item));
}

/**
 * @param {string} title
 * @param {Content} control
 * @param {{hint?: string, mistakes?: Mistake[]}} options
 */
export function field(title, control, { hint, mistakes = [] } = {}) {
  return h(
    "div",
    { class: mistakes.length ? "field invalid" : "field", role: "group", "aria-label": title },
    h("div", { class: "title" }, title, hint && h("small", {}, ` ${hint}`)),
    control,
    mistakeList(mistakes),
  );
}

/**
 * @param {string} name What a screen reader calls it.
 * @param {string} value
 * @param {(value: string) => void} change
 * @param {Props} props
 */
export function textInput(name, value, change, props = {}) {
  /** @type {Props["onchange"]} */
  const onchange = ({ target }) => target.isConnected && target.value.trim() !== value && change(target.value.trim());
  return h("input", {
    type: "text",
    "aria-label": name,
    value,
    onchange,
    spellcheck: "false",
    autocomplete: "off",
    ...props,
  });
}

/**
 * @param {string} name
 * @param {string} value It is offered even if it is none of the choices.
 * @param {(string | [string, string])[]} choices Values, or values with their words.
 * @param {(value: string) => void} change
 * @param {Props} props
 */
export function select(name, value, choices, change, props = {}) {
  const pairs = choices.map((choice) => (typeof choice === "string" ? [choice, choice] : choice));
  const all = pairs.some(([own]) => own === value) ? pairs : [[value, value], ...pairs];
  const options = all.map(([own, words]) => h("option", { value: own }, words));
  return h("select", { "aria-label": name, value, onchange: ({ target }) => change(target.value), ...props }, options);
}

/**
 * A list that acts at once on what is picked from it.
 * @param {string} name
 * @param {(string | [string, string])[]} choices
 * @param {(value: string) => void} pick
 */
export function menu(name, choices, pick) {
  return select(name, "", [["", `${name}…`], ...choices], (value) => value && pick(value), { class: "menu" });
}

/**
 * @param {Content} words
 * @param {boolean} checked
 * @param {(checked: boolean) => void} change
 */
export function checkbox(words, checked, change) {
  const input = h("input", { type: "checkbox", checked, onchange: ({ target }) => change(target.checked) });
  return h("label", { class: "check" }, input, h("span", {}, words));
}

/**
 * A select list, with a row for each item. An item is a column, or else SQL.
 * @param {string} list
 * @param {string[]} columns
 * @param {(list: string, renamed?: [string, string | null]) => void} change Is also told an item's old and new name.
 * @param {{hasNames?: boolean, isKey?: boolean, extra?: (item: Item) => Content}} options
 */
export function selectList(list, columns, change, { hasNames = true, isKey = false, extra } = {}) {
  const items = itemsOf(list);
  /** @type {[string, string][]} */
  const choices = columns.map((column) => [quotedName(column), column]);
  if (isKey) choices.push(["row_id()", "(row number)"]);
  /** @param {string} value */
  const choiceOf = (value) => choices.find(([own]) => unquoted(own) === unquoted(value))?.[0];
  const rows = items.map((item, position) => {
    const name = nameOf(item);
    /** @param {Item | null} changed */
    const replace = (changed) =>
      change(listOf(items.toSpliced(position, 1, ...(changed?.value ? [changed] : []))), [
        name,
        changed?.value ? nameOf(changed) : null,
      ]);
    const choice = choiceOf(item.value);
    /** @param {string} value */
    const pick = (value) => replace({ value, alias: item.value === "row_id()" ? "" : item.alias });
    return h(
      "div",
      { class: "item" },
      choice
        ? select(`Column of ${name}`, choice, choices, pick)
        : textInput(`Expression of ${name}`, item.value, (value) => replace({ value, alias: item.alias }), {
            class: "sql",
          }),
      hasNames &&
        textInput(`Name of ${name}`, item.alias, (alias) => replace({ value: item.value, alias }), {
          placeholder: "rename",
        }),
      extra?.(item),
      button("×", () => replace(null), { class: "remove", "aria-label": `Remove ${name}`, title: "Remove" }),
    );
  });
  const unused = choices.filter(([value]) => !items.some((item) => choiceOf(item.value) === value));
  /** @param {string} value */
  const add = (value) => change(listOf([...items, { value, alias: "" }]));
  /** @type {[string, string][]} */
  const expression = columns.length ? [[`trim(${itemFor(columns[0]).value})`, "(an SQL expression)"]] : [];
  return h("div", { class: "items" }, h("div", {}, rows), menu("Add a column", [...unused, ...expression], add));
}

/**
 * The condition as SQL, and a row that adds to it with no SQL typed.
 * @param {string} condition
 * @param {{name: string, type: string}[]} columns
 * @param {(condition: string) => void} change
 */
export function conditionEditor(condition, columns, change) {
  /** @type {Props["onsubmit"]} */
  const onsubmit = (event) => {
    event.preventDefault();
    const form = new FormData(event.target);
    const [name, operator, value] = ["column", "operator", "value"].map((part) => String(form.get(part)));
    const isNumeric = /^(u?int|float|decimal)/.test(columns.find((column) => column.name === name)?.type ?? "");
    const isNumber = /^-?\d+(\.\d+)?$/.test(value) && (isNumeric || operator.endsWith("than"));
    const test = OPERATORS[operator](quotedName(name), isNumber ? value : quotedText(value), quotedText(value));
    change(condition ? `${/\bor\b/i.test(condition) ? `(${condition})` : condition} AND ${test}` : test);
    event.target.reset();
  };
  /** @type {(name: string, title: string, choices: string[]) => Tag} */
  const part = (name, title, choices) =>
    h(
      "select",
      { name, "aria-label": title },
      choices.map((choice) => h("option", { value: choice }, choice)),
    );
  return [
    condition &&
      h(
        "div",
        { class: "item" },
        textInput("Condition as SQL", condition, change, { class: "sql" }),
        button("×", () => change(""), { class: "remove", "aria-label": "Remove the condition", title: "Remove" }),
      ),
    h(
      "form",
      { class: "item", onsubmit },
      part(
        "column",
        "Column to test",
        columns.map(({ name }) => name),
      ),
      part("operator", "Test", Object.keys(OPERATORS)),
      h("input", {
        type: "text",
        name: "value",
        "aria-label": "Value to test for",
        placeholder: "value",
        autocomplete: "off",
      }),
      h("button", { disabled: !columns.length }, "Add"),
    ),
  ];
}

/**
 * @param {Model} model
 * @param {XmlNode} node
 */
export function comments(model, node) {
  return h(
    "div",
    {},
    commentsBefore(model, node).map(({ text }) => h("p", { class: "comment" }, prose(text))),
  );
}
