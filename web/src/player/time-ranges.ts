export type Range = [start: number, end: number];

/** Sorts and joins the ranges. */
export function normalised(ranges: Range[]): Range[] {
  const joined: Range[] = [];
  for (const [start, end] of ranges.toSorted((first, second) => first[0] - second[0])) {
    const last = joined.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else if (end > start) joined.push([start, end]);
  }
  return joined;
}

/** The browser's own class has no constructor. */
export function timeRanges(unsorted: Range[]): TimeRanges {
  const ranges = normalised(unsorted);
  const at = (index: number): Range => {
    const range = ranges[index];
    if (!range) throw new DOMException(`There is no range ${index}.`, "IndexSizeError");
    return range;
  };
  return { length: ranges.length, start: (index) => at(index)[0], end: (index) => at(index)[1] };
}
