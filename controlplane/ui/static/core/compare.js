// The difference between two lists of lines, as [sign, line] with the signs "-", "+" and " ".

const MAX_CELLS = 1_000_000; // beyond this, what lies between the common ends counts as replaced

export function compare(before, after) {
  const shortest = Math.min(before.length, after.length);
  let head = 0;
  while (head < shortest && before[head] === after[head]) head++;
  let tail = 0;
  while (tail < shortest - head && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const middle = (lines) => lines.slice(head, lines.length - tail);
  return [
    ...signed(" ", before.slice(0, head)),
    ...align(middle(before), middle(after)),
    ...signed(" ", before.slice(before.length - tail)),
  ];
}

const signed = (sign, lines) => lines.map((line) => [sign, line]);

/** By their longest common subsequence. */
function align(old, now) {
  if (old.length * now.length > MAX_CELLS) return [...signed("-", old), ...signed("+", now)];
  const common = Array.from({ length: old.length + 1 }, () => new Uint16Array(now.length + 1));
  for (let i = old.length - 1; i >= 0; i--) {
    for (let j = now.length - 1; j >= 0; j--) {
      common[i][j] =
        old[i] === now[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const lines = [];
  let [i, j] = [0, 0];
  while (i < old.length && j < now.length) {
    if (old[i] === now[j]) {
      lines.push([" ", old[i++]]);
      j++;
    } else if (common[i + 1][j] >= common[i][j + 1]) lines.push(["-", old[i++]]);
    else lines.push(["+", now[j++]]);
  }
  return [...lines, ...signed("-", old.slice(i)), ...signed("+", now.slice(j))];
}
