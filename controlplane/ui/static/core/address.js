// The part of the address after `#` says what is shown, so every screen can be linked to.

export function here() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  const [section, key = ""] = path.split("/");
  return { section, key, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function link(path, query = {}) {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return `#/${path}${search && `?${search}`}`;
}

/** Notes a view's filters in the address, without a step in the browser's history. */
export function remember(path, query) {
  history.replaceState(null, "", link(path, query));
}
