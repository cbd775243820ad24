// What screens are laid out from.

import { h } from "../core/dom.js";
import { sentence } from "../core/format.js";

export function heading(title, about, ...actions) {
  return h("div.heading", h("div", h("h1", title), h("p.quiet", about)), h("div.row", actions));
}

export function card(title, actions, ...content) {
  return h(
    "section.card",
    { "aria-label": title, tabindex: -1 },
    h("header", h("h2", title), h("div.row", actions)),
    content,
  );
}

/** `columns` maps each title to its class. A narrow screen shows the titles within the rows. */
export function table(columns, rows) {
  const titles = Object.keys(columns);
  const props = (title) => ({ class: columns[title], "data-title": title });
  return h(
    "table",
    h(
      "thead",
      h(
        "tr",
        titles.map((title) => h("th", { scope: "col", ...props(title) }, title)),
      ),
    ),
    h(
      "tbody",
      rows.map(([key, ...cells]) =>
        h(
          "tr",
          { key },
          cells.map((cell, at) => h("td", props(titles[at]), cell)),
        ),
      ),
    ),
  );
}

/** The tones are good, busy, warn, bad and plain. Each has a shape of its own, besides a colour. */
export const badge = (tone, ...text) => h(`span.badge.${tone}`, text);

export function notice(tone, ...content) {
  return h(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, content);
}

export const failure = (error) => error && notice("bad", sentence(error.message));
export const empty = (title, ...about) => h("div.empty", h("strong", title), h("p.quiet", about));

export function facts(entries) {
  const known = Object.entries(entries).filter(([, value]) => value != null);
  return h(
    "dl.facts",
    known.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}
