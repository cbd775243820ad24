// Keeping the shown view's data fresh: one load at a time, and none while the tab is hidden.

import { ApiError, session } from "./api.js";
import { redraw } from "./dom.js";

const INTERVAL_MS = 2000;

export const live = { view: null, data: null, error: null, updated: null };

let timer;
let latest = 0;

/** A view has `load(previous)`, which gives its data, and `draw(data)`. */
export function show(view) {
  Object.assign(live, { view, data: null, error: null });
  refresh();
}

export async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  if (document.hidden || session.needsToken) return;
  const outcome = await live.view.load(live.data).then(
    (data) => ({ data, error: null, updated: new Date() }),
    (error) => {
      if (!(error instanceof ApiError)) reportError(error);
      return { error: error.status === 401 ? null : error }; // the token form speaks for a 401
    },
  );
  if (turn !== latest) return; // it answers a question that is no longer asked
  Object.assign(live, outcome);
  timer = setTimeout(refresh, INTERVAL_MS);
  redraw();
}

/** For typing: `action` runs once the keys have rested. */
export function debounced(action, ms = 200) {
  let waiting;
  return () => {
    clearTimeout(waiting);
    waiting = setTimeout(action, ms);
  };
}

document.addEventListener("visibilitychange", refresh);
