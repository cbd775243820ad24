// Any JSON value as indented lines, like YAML. Items get a bullet, since a diff owns the minus.

const PLAIN = /^[\w/*][^\p{C}\p{Zl}\p{Zp}]*(?<!\s)$/u;
const INVISIBLE = /[\p{C}\p{Zl}\p{Zp}]/gu;

export function outline(value) {
  if (!isNested(value)) return [scalar(value)];
  if (Array.isArray(value)) {
    return value.flatMap((item) => outline(item).map((line, at) => (at ? "  " : "• ") + line));
  }
  return Object.entries(value).flatMap(([name, item]) =>
    isNested(item)
      ? [`${scalar(name)}:`, ...outline(item).map((line) => `  ${line}`)]
      : [`${scalar(name)}: ${scalar(item)}`],
  );
}

function isNested(value) {
  return value !== null && typeof value === "object" && Object.keys(value).length > 0;
}

/** Line breaks and invisible characters are spelled out, so that no value can pose as two. */
function scalar(value) {
  if (typeof value === "string" && PLAIN.test(value)) return value;
  return JSON.stringify(value).replace(INVISIBLE, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
}
