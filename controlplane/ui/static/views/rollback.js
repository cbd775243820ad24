// Rolling back, after showing exactly what it would change.

import { ApiError, write } from "../core/api.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { failure } from "../parts/blocks.js";
import { announce, confirm } from "../parts/confirm.js";
import { diff } from "../parts/diff.js";

export async function offerRollback(revision, serviceId) {
  const body = { revision, serviceId };
  const rehearse = async () =>
    (await write("rollback", { body, query: { dryRun: true } })).body.diff;
  let differences = null;
  let error = null;
  let rehearsals = 0;

  function consequences() {
    if (!differences) return failure(error) ?? h("p.quiet", "Working out what would change…");
    if (!differences.length) return h("p", "Nothing would change: it is as it was then.");
    const extent = count(differences.length, "resource");
    return [
      h("p", `This changes ${extent}, as a new revision. Instances stay.`),
      h("div", { key: rehearsals }, diff(differences)), // new nodes, so no selected line lingers
    ];
  }

  async function act() {
    const shown = differences;
    differences = await rehearse();
    rehearsals++;
    if (JSON.stringify(differences) !== JSON.stringify(shown)) {
      throw new ApiError(409, "The configuration has changed meanwhile. Check the new diff first.");
    }
    announce("Rolled back.", await write("rollback", { body }));
  }

  confirm({
    title: `Roll ${serviceId || "everything"} back to revision ${revision}?`,
    body: consequences,
    verb: "Roll back",
    isDangerous: true,
    unless: () => !differences?.length && "There is nothing to roll back",
    act,
  });
  try {
    differences = await rehearse();
  } catch (refusal) {
    error = refusal;
  }
}
