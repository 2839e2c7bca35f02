import { writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { drawChart } from '../report/chart.mjs'
import { targetTable } from '../report/format.mjs'
import { DOCS, describeMachine, publish } from '../report/publish.mjs'
import { SECTIONS } from '../sections/index.mjs'
import { coreTicks } from './process.mjs'
import { race } from './race.mjs'
import { SCRATCH, createStage } from './stage.mjs'

/** Enough to show that every section works. Its figures mean nothing. */
const QUICK = { rounds: 1, warmUp: 1, mebibytes: 64, held: 200, users: 8, expiries: 2, population: 5000 }

/** Runs the named sections, prints and writes what they found, and says whether all of them finished. */
export async function runSuite(chosen, { isQuick, rounds, isPublished }) {
  const unknown = chosen.find((name) => !Object.hasOwn(SECTIONS, name))
  if (unknown) throw new Error(`There is no section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`)
  const names = Object.keys(SECTIONS).filter((name) => !chosen.length || chosen.includes(name))
  const plan = { ...(isQuick && QUICK), ...(rounds && { rounds }) }
  const stage = createStage()
  const races = {}

  /** One race for each load, of every contender that any chosen section needs. */
  function sharedRace(load) {
    const contenders = names.flatMap((name) => SECTIONS[name].races?.[load] ?? [])
    return stage.once(`race ${load}`, async () => (races[load] = await race(stage, load, contenders, plan)))
  }

  const ticksBefore = coreTicks()
  const reports = {}
  const blocks = { machine: describeMachine() }
  console.log(blocks.machine)
  for (const name of names) {
    console.log(`\n## ${name}\n`)
    const start = Date.now()
    try {
      if (!SECTIONS[name].races) await stage.clear()
      const { tables, targets } = (reports[name] = await SECTIONS[name].run({ stage, plan, race: sharedRace }))
      blocks[name] = [...tables, ...(targets.length ? [targetTable(targets)] : [])].join('\n\n')
      console.log(`${blocks[name]}\n\n(${Math.round((Date.now() - start) / 1000)} s)`)
    } catch (error) {
      blocks[name] = 'This section failed in the last run.'
      console.error(error)
    }
  }
  await stage.clear()

  const { all, stolen } = coreTicks()
  const theft = `The host took ${((100 * (stolen - ticksBefore.stolen)) / (all - ticksBefore.all)).toFixed(1)}% of the cores' time.`
  blocks.machine += ` ${theft}`
  const chart = reports.handler && reports['fast-path'] && reports['own-connections'] && drawChart(races.get)
  if (chart) blocks.chart = '![Requests per second, in a route handler and on the fast path](performance.svg)'
  const dir = isPublished ? DOCS : SCRATCH
  writeFileSync(join(SCRATCH, 'results.json'), JSON.stringify({ machine: blocks.machine, races, reports }, null, 2))
  await publish(dir, blocks, chart)

  const failed = names.filter((name) => !reports[name])
  printSummary(Object.values(reports).flatMap((report) => report.targets))
  console.log(theft)
  if (isQuick) console.log('This was a quick run: it shows that the sections work, and its figures mean nothing.')
  if (failed.length) console.log(`Failed: ${failed.join(', ')}.`)
  console.log(
    `Wrote performance.md in ${relative('', dir)}, and every round to results.json in ${relative('', SCRATCH)}.`,
  )
  return failed.length === 0
}

function printSummary(targets) {
  console.log('\n## targets\n')
  for (const { isMet, what, measured, wanted } of targets) {
    console.log(`${isMet ? 'met   ' : 'MISSED'}  ${what}: ${measured} (${wanted})`)
  }
  const met = targets.filter((target) => target.isMet).length
  console.log(`\n${met} of ${targets.length} targets met, in ${Math.round(process.uptime())} s.`)
}
