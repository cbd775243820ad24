// A route's ratios, and the form that edits them.

import { focusOn, h } from "../core/dom.js";
import { percent, sum, whole } from "../core/format.js";
import { badge, card, failure, notice, table } from "../parts/blocks.js";
import { confirm } from "../parts/confirm.js";
import { bound, button, field, readOnly } from "../parts/controls.js";
import { diff } from "../parts/diff.js";
import { barKey, shareBar, versionLabel } from "../parts/marks.js";
import { Draft } from "./ratio-draft.js";

const MAX_RATIOS = 64;
const ACCURACIES = { PATCH: "Only this", MINOR: "Later patches", MAJOR: "Later minors" };
const COLUMNS = { Version: "lead", Covers: "", Except: "", Weight: "number", "Of all": "number" };
const HELD = "A rollout holds the ratios until it ends";

export function ratiosCard(serviceId) {
  let draft = null;
  let error = null;

  async function open() {
    try {
      [draft, error] = [await Draft.open(serviceId), null];
      focusOn(".ratio input[inputmode]");
    } catch (refusal) {
      error = refusal;
    }
  }

  function close() {
    draft = null;
    focusOn("#edit-ratios");
  }

  return function draw(service, isHeld) {
    if (draft) return card("Ratios", null, editor(draft, service, isHeld, { open, close }));
    const edit = button(readOnly() ? "Try ratios" : "Edit ratios", open, {
      id: "edit-ratios",
      unless: isHeld && HELD,
    });
    const actions = [isHeld && badge("plain", "Held by the rollout"), edit];
    return card("Ratios", actions, failure(error), listing(service));
  };
}

function listing({ ratios, defaultVersion }) {
  if (!ratios.length) {
    return h("p.quiet", `None. ${defaultVersion} and later versions of its major share the traffic.`);
  }
  const total = sum(ratios, (each) => each.trafficRatio);
  const row = ({ version, accuracy, excludeVersions = [], trafficRatio }) => [
    version,
    version,
    ACCURACIES[accuracy],
    excludeVersions.join(", ") || "–",
    whole(trafficRatio),
    percent(trafficRatio / total),
  ];
  return table(COLUMNS, ratios.map(row));
}

function editor(draft, service, isHeld, { open, close }) {
  const unless =
    readOnly() ||
    (isHeld && HELD) ||
    (draft.theirs && "Settle the other change first") ||
    (!draft.isChanged && "Nothing has changed");

  async function review() {
    if (unless) return;
    await draft.preview();
    if (draft.error) return focusOn(".ratio [aria-invalid]");
    const differences = draft.difference(draft.ratios());
    const save = async () => {
      const isSaved = await draft.save();
      setTimeout(isSaved ? close : () => focusOn("#take-theirs")); // once the dialog has closed
    };
    confirm({
      title: `Change the ratios of ${service.serviceId}?`,
      body: () => [shares(draft, service), diff(differences)],
      verb: "Apply",
      act: save,
    });
  }

  function add() {
    draft.add();
    focusOn(".ratio:last-of-type input");
  }

  return h(
    "form.editor",
    { onsubmit: review },
    h(
      "div.stack",
      isHeld && notice("warn", "A rollout has started, and holds the ratios. Your edit is kept."),
      draft.theirs && conflict(draft, open),
      h("div", draft.rows.map((row, at) => ratioFields(draft, row, at))),
      h("datalist", { id: "versions" }, service.versions.map((v) => v.version && h("option", v.version))),
      h("div", button("Add a ratio", add, { unless: draft.rows.length >= MAX_RATIOS && "No room" })),
      field("Why, for the history", h("input", { maxlength: 500, ...bound(draft, "message") })),
    ),
    h(
      "div.stack.preview",
      { role: "group", "aria-label": "Preview", "aria-busy": String(draft.isPreviewing) },
      h("div.row", h("h3", "Preview"), h("div.push", barKey("after", "now"))),
      draft.error ? !isHeld && complaints(draft) : shares(draft, service),
    ),
    h(
      "div.row",
      button("Review and apply", null, { type: "submit", class: "primary", unless }),
      button("Discard", close),
    ),
  );
}

function ratioFields(draft, row, at) {
  const input = (name) => ({
    ...bound(row, name, () => draft.changed()),
    "aria-invalid": draft.isAtFault(at, name) && "true",
  });
  const options = Object.entries(ACCURACIES).map(([value, text]) => h("option", { value }, text));
  return h(
    "div.ratio",
    { key: row.key, role: "group", "aria-label": `Ratio ${at + 1}` },
    field("Version", h("input", { list: "versions", ...input("version") })),
    field("Weight", h("input", { inputmode: "numeric", ...input("trafficRatio") })),
    field("Covers", h("select", input("accuracy"), options)),
    field("Except", h("input", input("excludeVersions"))),
    button("Remove", () => {
      draft.remove(row);
      focusOn(".editor button:not(.ratio *, .notice *)");
    }),
  );
}

function conflict(draft, open) {
  const keep = () => {
    draft.keepOver();
    focusOn(".editor [type=submit]");
  };
  return notice(
    "warn",
    h("p", "Somebody changed these ratios while you were editing. Nothing of yours was applied."),
    diff(draft.theirs.differences),
    h("div.row", button("Start from theirs", open, { id: "take-theirs" }), button("Keep mine", keep)),
  );
}

function complaints(draft) {
  return notice("bad", draft.complaints().map((text) => h("p", text)));
}

function shares(draft, { versions }) {
  if (!draft.shares) return null;
  const known = new Map(versions.map((each) => [each.version, each]));
  const row = ({ version, share }) => {
    const { look = null, configuredShare = 0 } = known.get(version) ?? {};
    return h(
      "div.share",
      { key: version },
      versionLabel({ version, look }),
      shareBar(look, share, configuredShare, ["after", "now"]),
      h("span", h("span.quiet", `${percent(configuredShare)} → `), h("b", percent(share))),
    );
  };
  const isServed = draft.shares.some((each) => each.share);
  return [
    h("div", draft.shares.map(row)),
    !isServed && notice("bad", "No instance would serve. Every request would get a 503."),
  ];
}
