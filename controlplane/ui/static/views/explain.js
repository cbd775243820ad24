// Asking what the routers would do with a request.

import { ApiError, call, heartbeat } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { empty, failure, heading } from "../parts/blocks.js";
import { bound, field } from "../parts/controls.js";
import { explanation } from "./explanation.js";

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

export function explainView({ url = "" }) {
  // What is typed stays out of the address, since a URL or a header may hold a secret.
  const request = { method: "GET", url, headers: "" };
  let outcome = {};
  let latest = 0;

  async function ask() {
    const turn = ++latest;
    let next;
    try {
      const body = { ...request, url: request.url.trim(), headers: parseHeaders(request.headers) };
      next = { answer: (await call("POST", "explain", { body })).body };
    } catch (error) {
      next = { error };
    }
    if (turn === latest) outcome = next;
    redraw();
  }

  async function load(previous) {
    await heartbeat();
    if (!previous && url) ask();
    return {};
  }

  function draw() {
    const example = "http://shop.example.com/cart?item=1";
    return [
      heading("Explain", "What would the routers do with this request? Nothing is sent."),
      h(
        "form.card.question",
        { onsubmit: ask },
        field(
          "Method",
          h(
            "select",
            bound(request, "method"),
            METHODS.map((m) => h("option", m)),
          ),
        ),
        field(
          "URL",
          h("input", { required: true, placeholder: example, ...bound(request, "url") }),
        ),
        field(
          "Headers, one on each line",
          h("textarea", {
            rows: 2,
            placeholder: "Accept: text/html",
            ...bound(request, "headers"),
          }),
        ),
        h("button.primary", "Explain"),
      ),
      h(
        "div.stack",
        { "aria-live": "polite" },
        failure(outcome.error),
        outcome.answer && explanation(outcome.answer),
        !latest && empty("Give a URL", "You will see what takes it, and what nearly did."),
      ),
    ];
  }

  return { load, draw };
}

function parseHeaders(text) {
  const headers = new Map();
  for (const [at, line] of text.split("\n").entries()) {
    if (!line.trim()) continue;
    const [, name, value] = /^\s*([^:\s]+)\s*:(.*)$/.exec(line) ?? [];
    if (!name) throw new ApiError(400, `Line ${at + 1} is not a header; write it like Name: value`);
    if (headers.has(name.toLowerCase())) {
      throw new ApiError(400, `The header ${name} appears twice; join its values on one line`);
    }
    headers.set(name.toLowerCase(), value.trim());
  }
  return Object.fromEntries(headers);
}
