// A route's latest rollout: how far it is, on what evidence, and the operator's four moves.

import { ApiError, get, path, write } from "../core/api.js";
import { h } from "../core/dom.js";
import { capital, duration, moment, percent, sentence, whole } from "../core/format.js";
import { badge, card, table } from "../parts/blocks.js";
import { announce, confirm } from "../parts/confirm.js";
import { button, readOnly } from "../parts/controls.js";

const STATES = {
  waiting: ["plain", "Waiting"],
  running: ["busy", "Running"],
  paused: ["warn", "Paused"],
  succeeded: ["good", "Succeeded"],
  rolledBack: ["bad", "Rolled back"],
};
const MOVES = {
  pause: ["Pause", "Paused.", (v) => `${v} keeps its present share until you resume.`],
  resume: ["Resume", "Resumed.", (v) => `${v} goes on through its remaining steps.`],
  promote: [
    "Promote",
    "Promoted.",
    (v) => `${v} takes all traffic now and becomes the default version. No further step is judged.`,
  ],
  abort: [
    "Abort",
    "Aborted.",
    (v) => `${v} loses its share now, and the other versions get their earlier weights back.`,
  ],
};
const FIGURES = { "This step": "lead", Requests: "number", Errors: "number", Mean: "number" };

export const isUnfinished = (rollout) => ["waiting", "running", "paused"].includes(rollout?.state);

export function rolloutBadge(rollout, inFull = false) {
  const [tone, state] = STATES[rollout.state] ?? ["plain", rollout.state];
  const share = isUnfinished(rollout) ? ` at ${rollout.percent}%` : "";
  return badge(tone, state, inFull && ` · ${rollout.version}${share}`);
}

export function rolloutCard(rollout) {
  const offer = (move, look) =>
    button(MOVES[move][0], () => ask(rollout, move), { class: look, unless: readOnly() });
  const moves = isUnfinished(rollout) && [
    offer(rollout.state === "paused" ? "resume" : "pause"),
    offer("abort", "risky"),
    offer("promote", "primary"),
  ];
  return card(
    `Rollout of ${rollout.version}`,
    [rolloutBadge(rollout), h("div.row.push", moves)],
    h(
      "div.rollout",
      h("div.stack", steps(rollout), h("p", capital(sentence(rollout.reason))), decisions(rollout)),
      rollout.figures && figures(rollout.figures),
    ),
  );
}

function steps({ steps, step, state, figures, stepSeconds, minRequests }) {
  // A step needs both its time and its requests, so the lesser of the two is its progress.
  const seen = figures
    ? [figures.seconds / stepSeconds, figures.canary.requests / minRequests]
    : [0];
  const item = (share, at) => {
    const isCurrent = at + 1 === step && state !== "succeeded";
    const progress = state === "rolledBack" ? 1 : Math.min(1, ...seen);
    const done = isCurrent ? progress : Number(at < step || state === "succeeded");
    return h(
      "li",
      { "aria-current": isCurrent && "step" },
      h("progress", { value: done, max: 1, "aria-label": `Step ${at + 1}, ${share}% of traffic` }),
      `${share}%`,
      isCurrent && state === "rolledBack" && " · stopped here",
    );
  };
  return h("ol.steps", { class: state }, steps.map(item));
}

function figures({ canary, stable }) {
  const row = (name, { requests, errorRate, meanSeconds }) => [
    name,
    name,
    whole(requests),
    percent(requests ? errorRate : null),
    duration(meanSeconds),
  ];
  return table(FIGURES, [row("Canary", canary), row("Stable", stable)]);
}

function decisions(rollout) {
  const item = ({ time, state, step, reason }) =>
    h(
      "li",
      h("time.quiet", { datetime: time }, moment(time)),
      h("span", h("b", STATES[state]?.[1] ?? state), step > 0 && `, step ${step}`, `: ${reason}`),
    );
  return h(
    "details",
    h("summary", `Decisions (${rollout.decisions.length})`),
    h("ol.decisions", rollout.decisions.map(item)),
  );
}

function ask({ serviceId, version, started }, move) {
  const [verb, done, consequence] = MOVES[move];
  const target = path`routes/${serviceId}/rollout`;
  confirm({
    title: `${verb} the rollout of ${serviceId} ${version}?`,
    body: () => h("p", consequence(version)),
    verb,
    isDangerous: move === "abort",
    async act() {
      if ((await get(target)).started !== started) {
        throw new ApiError(409, "Another rollout has started since. Cancel, and look at that one.");
      }
      announce(done, await write(`${target}/${move}`));
    },
  });
}
