// An outage fails every request, and must not also flood the log.
export const MAX_LINES_A_SECOND = 50

export type Level = 'warn' | 'error'

/** One for each level, or an outage's errors would hide every warning. */
const counts = { warn: { second: 0, lines: 0 }, error: { second: 0, lines: 0 } }

/** Counts a line, and returns its number among this second's lines of its level. */
export function countLine(level: Level): number {
  const second = Math.floor(performance.now() / 1000)
  if (counts[level].second !== second) counts[level] = { second, lines: 0 }
  return ++counts[level].lines
}
