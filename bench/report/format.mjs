// The pieces that a section's report is made of.
import { quantile, ratio, ratios } from '../lib/rounds.mjs'

export const count = (value) => Math.round(value).toLocaleString('en-US')

/** Three significant digits, or the whole number. */
export const figure = (value) => (Math.abs(value) >= 99.95 ? count(value) : value.toPrecision(3))

export const times = (value) => `${value >= 10 ? value.toFixed(1) : value.toFixed(2)}×`
export const megabytes = (bytes) => `${count(bytes / 1e6)} MB`

/** The slowest and the fastest round. */
export function range({ samples }, key = 'rate') {
  const values = samples.map((sample) => sample[key])
  return `${figure(Math.min(...values))} to ${figure(Math.max(...values))}`
}

/** Columns after the first are set to the right. */
export function table(head, rows) {
  const widths = head.map((_, at) => Math.max(3, ...[head, ...rows].map((row) => row[at].length)))
  const line = (cells) => `| ${cells.map((cell, at) => cell[at ? 'padStart' : 'padEnd'](widths[at])).join(' | ')} |`
  const rule = widths.map((width, at) => (at ? ':'.padStart(width, '-') : '-'.repeat(width)))
  return [head, rule, ...rows].map(line).join('\n')
}

export const atLeast = (what, value, goal, show = times) =>
  target(what, value, goal, show, `${show(goal)} or more`, value >= goal)

export const atMost = (what, value, goal, show = times) =>
  target(what, value, goal, show, `${show(goal)} at most`, value <= goal)

/** A ratio of two contenders' rounds, with its quartiles, and beside it that of their CPU time per request. */
export function compared(what, ours, theirs, { least, most, key }) {
  const [value, all] = [ratio(ours, theirs, key), ratios(ours, theirs, key)]
  const show = (each) => (each < 0.1 ? `${each.toFixed(3)}×` : times(each))
  return {
    ...(most ? atMost(what, value, most, show) : atLeast(what, value, least)),
    spread: [0.25, 0.75].map((share) => show(quantile(all, share)).slice(0, -1)).join(' to '),
    cpu: ours.cpu && show(ratio(ours, theirs, 'cpu')),
  }
}

export const exactly = (what, value, goal) => target(what, value, goal, count, count(goal), value === goal)

function target(what, value, goal, show, wanted, isMet) {
  // A narrow miss must not be rounded into the goal itself.
  const measured =
    !isMet && show(value) === show(goal) ? `just ${value < goal ? 'under' : 'over'} ${show(goal)}` : show(value)
  return { what, value, measured, wanted, isMet }
}

export function targetTable(targets) {
  const columns = Object.entries({
    what: 'target',
    wanted: 'goal',
    measured: 'measured',
    spread: 'quartiles',
    cpu: 'CPU',
  })
  const used = columns.filter(([key]) => targets.some((each) => each[key]))
  const row = (each) => [...used.map(([key]) => each[key] ?? ''), each.isMet ? 'met' : '**missed**']
  return table([...used.map(([, title]) => title), 'result'], targets.map(row))
}
