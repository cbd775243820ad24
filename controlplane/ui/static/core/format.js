// Numbers and times for people. A figure that is not known is a dash, never a zero.

const UNKNOWN = "–";
const WHOLE = new Intl.NumberFormat("en");
const ROUGH = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat("en", { dateStyle: "medium" });

export const whole = (value) => WHOLE.format(value);
export const count = (value, noun) => `${whole(value)} ${noun}${value === 1 ? "" : "s"}`;
export const rate = (value) => (value == null ? UNKNOWN : ROUGH.format(value));
export const clock = (time) => CLOCK.format(new Date(time));
export const versionName = (version) => version || "no version";
export const sum = (items, pick) => items.reduce((total, item) => total + pick(item), 0);

/** Rounding never turns "a few" into none, nor "nearly all" into all. */
export function percent(share) {
  if (share == null) return UNKNOWN;
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share > 0.999 && share < 1) return ">99.9%";
  return `${Number((share * 100).toFixed(1))}%`;
}

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  return seconds < 1 ? `${ROUGH.format(seconds * 1000)} ms` : `${ROUGH.format(seconds)} s`;
}

export function moment(time) {
  const day = DAY.format(new Date(time));
  return day === DAY.format(new Date()) ? clock(time) : `${day}, ${clock(time)}`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function sentence(text) {
  const ended = /[.!?]$/.test(text) ? text : `${text}.`;
  // The API's messages often begin with a name, whose case must stay.
  return ended.replace(/^(the|there|this|it|every|no|a) /, capital);
}
