import { CONTENDERS } from '../lib/race.mjs'
import { ratio } from '../lib/rounds.mjs'
import { count, times } from './format.mjs'

const WIDTH = 860
const MARGIN = 24
const BARS = { left: 280, width: 430, height: 20, pitch: 30 }
const COLOUR = { ours: '#0b6e8a', peer: '#8a96a3', scale: '#d5dbe1', ink: '#1c2530', quiet: '#55616e' }
const ROLE = { handler: 'ours', fast: 'ours', own: 'ours', empty: 'scale', nginx: 'scale' }

/** The results of the 1 KiB GET, as SVG. */
export function drawChart(results) {
  const library = results.iron.rate > results.authjs.rate ? 'iron' : 'authjs'
  const panels = {
    'In a route handler': ['empty', 'handler', 'tuned-handler', 'iron', 'authjs'],
    "Ahead of Next's router, on a wider scale": ['nginx', 'own', 'fast', 'tuned-fast', library],
  }
  const title = 'Authenticated 1 KiB GETs per second'
  const key = `Medians, with a line from the slowest round to the fastest. Ratios are to ${CONTENDERS[library].label}.`
  const parts = [
    text(MARGIN, 36, title, 'font-size="19" font-weight="700"'),
    text(MARGIN, 58, key, `fill="${COLOUR.quiet}"`),
  ]

  let y = 72
  for (const [heading, names] of Object.entries(panels)) {
    parts.push(text(MARGIN, (y += 28), heading, 'font-size="15" font-weight="700"'))
    y += 14
    const most = Math.max(...names.flatMap((name) => rates(results[name])))
    for (const name of names) {
      const isReference = name === library && names.includes('fast')
      const label = isReference ? `${CONTENDERS[name].label}, from above` : CONTENDERS[name].label
      parts.push(...bar(y, label, ROLE[name] ?? 'peer', results[name], BARS.width / most, results[library]))
      y += BARS.pitch
    }
  }

  const height = y + 14
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="${COLOUR.ink}">
<title>${title}</title>
<rect width="${WIDTH}" height="${height}" rx="8" fill="#fff"/>
${parts.join('\n')}
</svg>
`
}

function bar(y, label, role, result, scale, reference) {
  const at = (rate) => (BARS.left + rate * scale).toFixed(1)
  const [slowest, fastest] = [Math.min(...rates(result)), Math.max(...rates(result))]
  const [middle, baseline] = [y + BARS.height / 2, y + 15]
  const weight = `font-weight="${role === 'ours' ? 700 : 400}"`
  return [
    text(BARS.left - 12, baseline, label, `text-anchor="end" ${weight}`),
    `<rect x="${BARS.left}" y="${y}" width="${(result.rate * scale).toFixed(1)}" height="${BARS.height}" fill="${COLOUR[role]}"/>`,
    `<path d="M${at(slowest)} ${middle}H${at(fastest)}" stroke="${COLOUR.ink}" stroke-width="1.5"/>`,
    text(Number(at(fastest)) + 8, baseline, `${count(result.rate)} (${times(ratio(result, reference))})`, weight),
  ]
}

const rates = ({ samples }) => samples.map(({ rate }) => rate)
const text = (x, y, content, attributes) => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`
