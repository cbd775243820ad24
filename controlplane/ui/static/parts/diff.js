// Resources before and after a write.

import { compare } from "../core/compare.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { outline } from "../core/outline.js";

const CONTEXT = 3;
const MAX_RESOURCES = 200;
const MAX_LINES = 500;
const TAGS = { "+": "ins", "-": "del", " ": "span" };

const described = new WeakMap(); // a diff never changes, and is drawn again at every update

export function diff(differences, total = differences.length) {
  const shown = differences.slice(0, MAX_RESOURCES);
  return h(
    "div.diffs",
    shown.map((each) => described.get(each) ?? described.set(each, resource(each)).get(each)),
    total > shown.length && h("p.quiet", `And ${count(total - shown.length, "more resource")}.`),
  );
}

function resource({ kind, id, before, after }) {
  const lines = folded(compare(...[before, after].map((each) => (each ? outline(each) : []))));
  const verb = before ? (after ? "changed" : "deleted") : "created";
  return h(
    "figure.diff",
    h("figcaption", h("span.quiet", `${kind} / `), h("bdi", id), h("span.quiet.push", verb)),
    h(
      "pre",
      lines.slice(0, MAX_LINES).map(([sign, line]) => h(TAGS[sign], `${sign} ${line}\n`)),
      lines.length > MAX_LINES &&
        h("span", `  and ${count(lines.length - MAX_LINES, "more line")}`),
    ),
  );
}

/** Each run of lines that lie far from any change becomes one ellipsis. */
function folded(lines) {
  const isNear = (at) =>
    lines.slice(Math.max(at - CONTEXT, 0), at + CONTEXT + 1).some(([sign]) => sign !== " ");
  return lines.flatMap((line, at) => {
    if (isNear(at)) return [line];
    return at === 0 || isNear(at - 1) ? [[" ", "…"]] : [];
  });
}
