// The live routers, those in trouble first.

import { get, heartbeat } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, whole } from "../core/format.js";
import { badge, empty, heading, table } from "../parts/blocks.js";
import { bound, pager } from "../parts/controls.js";

const PAGE = 50;
const COLUMNS = {
  Router: "lead",
  Address: "",
  Workers: "number",
  Revision: "number",
  State: "state",
};

const isCurrent = (router) => router.lag === 0 && !router.stranded;
const isWell = (router) => isCurrent(router) && !router.setAside.length;

export function fleetView() {
  const filter = { search: "", offset: 0 };

  async function load() {
    const [routers] = await Promise.all([get("routers"), heartbeat()]);
    return routers.toSorted((a, b) => isWell(a) - isWell(b));
  }

  function draw(routers) {
    const words = filter.search.toLowerCase().split(/\s+/);
    const found = routers.filter(({ mode, node, hostname, address }) =>
      words.every((word) => [mode, node, hostname, address].join(" ").toLowerCase().includes(word)),
    );
    const offset = filter.offset < found.length ? filter.offset : 0;
    const tile = (title, test, of = "") =>
      h("div.card", h("dt", title), h("dd", whole(routers.filter(test).length), h("small", of)));
    return [
      heading("Fleet", count(routers.length, "live router")),
      h(
        "dl.tiles",
        tile("Up to date", isCurrent, ` of ${whole(routers.length)}`),
        tile("Edge routers", (each) => each.mode === "edge"),
        tile("Node routers", (each) => each.mode === "node"),
        tile("Setting something aside", (each) => each.setAside.length),
      ),
      h(
        "div.row.toolbar",
        h("input", {
          type: "search",
          placeholder: "Search by node, host or address",
          "aria-label": "Search routers",
          ...bound(filter, "search", () => (filter.offset = 0)),
        }),
      ),
      h(
        "div.card",
        found.length
          ? table(COLUMNS, found.slice(offset, offset + PAGE).map(row))
          : empty("No router", routers.length ? "Try fewer words." : "None has reported in 3 s."),
      ),
      pager(offset, PAGE, found.length, (next) => (filter.offset = next)),
    ];
  }

  return { load, draw };
}

function row(router) {
  const { id, mode, node, hostname, address, workers, revision, setAside } = router;
  const reason = ({ kind, id, reason }) =>
    h("li", h("b", `${kind} / ${id}`), ": ", h("bdi", reason));
  return [
    id,
    [
      h("bdi.name", node ?? hostname),
      h("div.quiet", node ? `node router on ${hostname}` : `${mode} router`),
    ],
    h("code", address),
    whole(workers),
    revision,
    [
      state(router),
      setAside.length > 0 &&
        h("details", h("summary", `${setAside.length} set aside`), h("ul", setAside.map(reason))),
    ],
  ];
}

function state({ lag, stranded }) {
  if (stranded) return badge("bad", "Stranded");
  if (lag === null) return badge("bad", "On another history");
  return lag ? badge("warn", `${count(lag, "revision")} behind`) : badge("good", "Up to date");
}
