// As much SQL as the fields need: select lists, names and text.

const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|--[^\n]*|\/\*[^]*?\*\/|[^]/g;
const ALIASED = /^([^]*\S)\s+AS\s+("(?:[^"]|"")*"|[\p{L}\p{N}_${}]+)$/iu;
/** Those that a column could plausibly be named as. */
const KEYWORDS = new Set(
  `all and any array as asc between both by case cast check column create cross current_date current_time
  current_timestamp current_user default desc distinct else end except exclude exists false fetch for from full group
  having in inner interval into is join left like limit not null offset on or order outer position right select
  session_user some table then to top true union unique user using values view when where window with`.split(/\s+/),
);

/**
 * @param {string} list
 * @returns {Item[]}
 */
export function itemsOf(list) {
  const parts = [""];
  let depth = 0;
  for (const [token] of list.matchAll(TOKEN)) {
    depth += Number("([{".includes(token)) - Number(")]}".includes(token));
    if (token === "," && depth === 0) parts.push("");
    else parts[parts.length - 1] += token;
  }
  return parts
    .filter((written) => written.trim())
    .map((written) => {
      const [, value = written.trim(), alias = ""] = ALIASED.exec(written.trim()) ?? [];
      return { value, alias: unquoted(alias), written };
    });
}

/** @param {Item[]} items */
export function listOf(items) {
  /** @param {Item} item */
  const text = ({ value, alias, written }) => written ?? ` ${value}${alias ? ` AS ${quotedName(alias)}` : ""}`;
  return items.map(text).join(",").trim();
}

/**
 * The name of the property that an item makes.
 * @param {Item} item
 */
export function nameOf({ value, alias }) {
  return alias || unquoted(value);
}

/** @param {string} name */
export function itemFor(name, alias = "") {
  return { value: quotedName(name), alias: alias === name ? "" : alias };
}

/** @param {string} name */
export function quotedName(name) {
  const isPlain = /^[A-Za-z_]\w*$/.test(name) && !KEYWORDS.has(name.toLowerCase());
  return isPlain ? name : `"${name.replaceAll('"', '""')}"`;
}

/** @param {string} text */
export function quotedText(text) {
  return `'${text.replaceAll("'", "''")}'`;
}

/** @param {string} name */
export function unquoted(name) {
  return /^"(?:[^"]|"")*"$/.test(name) ? name.slice(1, -1).replaceAll('""', '"') : name;
}

/**
 * Whether two select lists give the same values, whatever they name them.
 * @param {string} one
 * @param {string} other
 */
export function haveSameValues(one, other) {
  const [ones, others] = [one, other].map((list) => JSON.stringify(itemsOf(list).map(({ value }) => unquoted(value))));
  return ones === others;
}
