// Asking for the token.

import { session, setToken } from "../core/api.js";
import { h } from "../core/dom.js";
import { refresh } from "../core/live.js";
import { notice } from "../parts/blocks.js";
import { field } from "../parts/controls.js";

function submit({ target }) {
  setToken(target.querySelector("input").value.trim());
  return refresh();
}

export function tokenForm() {
  // The browser honours `autofocus` only once for each page.
  if (!document.querySelector("form.token")) {
    queueMicrotask(() => document.querySelector("form.token input")?.focus());
  }
  return h(
    "form.token.card.stack",
    { onsubmit: submit },
    h("h1", "This cluster needs a token"),
    h(
      "p.quiet",
      ["Give the control plane's ", h("code", "--token"), ", or its ", h("code", "--read-token")],
      " to look without changing anything. It is kept only for this tab.",
    ),
    field("Token", h("input", { type: "password", required: true, autocomplete: "off" })),
    session.token && notice("bad", "The control plane refused that token."),
    h("button.primary", "Continue"),
  );
}
