import { command, positiveInteger, prepare } from './lib/command.mjs'
import { keepCoresAwake } from './lib/process.mjs'

const USAGE = `node bench/load.mjs [contender…] [options]

Keeps a server under load, for a profiler. The default is "fast"; several contenders take turns.

  --load NAME   get (the default), post, 64k, 10m, static, calls, or page for the middleware
  --seconds N   the length of a round (20)
  --rounds N    (1)
  --cpu-prof    write a V8 profile of each Next server as it stops
  --skip-build  use the addon and dist/ as they are`

const OPTIONS = {
  load: { type: 'string', default: 'get' },
  seconds: { type: 'string', default: '20' },
  rounds: { type: 'string', default: '1' },
  'cpu-prof': { type: 'boolean' },
}

await command(USAGE, OPTIONS, async (chosen, options) => {
  const plan = { seconds: positiveInteger(options, 'seconds'), rounds: positiveInteger(options, 'rounds') }
  await prepare(options)
  keepCoresAwake()
  const { CONTENDERS, LOADS, race, raceTable } = await import('./lib/race.mjs')
  const { createStage } = await import('./lib/stage.mjs')
  const names = chosen.length ? chosen : ['fast']
  for (const name of names) assertKnown('contender', name, CONTENDERS)
  assertKnown('load', options.load, LOADS)

  const stage = createStage({ nextArguments: options['cpu-prof'] ? ['--experimental-cpu-prof'] : [] })
  try {
    const results = await race(stage, options.load, names, { ...plan, onWarm: announce })
    console.log(raceTable(options.load, results, names))
  } finally {
    await stage.clear()
  }
  if (options['cpu-prof']) console.log('The profiles are in .work/apps/bench-*/.next-profiles.')
})

function announce(entries) {
  for (const { name, server } of Object.values(entries)) console.log(`${name}: pid ${server.pid} at ${server.url}`)
}

function assertKnown(kind, name, known) {
  if (Object.hasOwn(known, name)) return
  throw new Error(`There is no ${kind} "${name}". Choose from: ${Object.keys(known).join(', ')}.`)
}
