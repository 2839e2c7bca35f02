// The sections that wrk measures. `races` names the contenders that each needs under each load.
import { CONTENDERS, fasterLibrary, inTurns, raceTable } from '../lib/race.mjs'
import { median, quantile, ratios } from '../lib/rounds.mjs'
import { atMost, compared, figure, table } from '../report/format.mjs'

const ROUTES = ['empty', 'handler', 'tuned-handler', 'iron', 'authjs']
const AHEAD = ['fast', 'tuned-fast', 'nginx']
const BODIES = [...AHEAD, 'handler', 'iron']

export const handler = {
  races: { get: ROUTES },
  async run({ race }) {
    const get = await race('get')
    return {
      tables: [raceTable('get', get, ROUTES)],
      targets: [
        compared('route handler against an empty one', get.handler, get.empty, { least: 0.92 }),
        compared('route handler against the faster library', get.handler, fasterLibrary(get), { least: 1.8 }),
      ],
    }
  },
}

export const fastPath = {
  races: { get: [...AHEAD, 'iron', 'authjs'] },
  async run({ race }) {
    const get = await race('get')
    return {
      tables: [raceTable('get', get, AHEAD)],
      targets: [
        compared('fast path against the faster library', get.fast, fasterLibrary(get), { least: 25 }),
        compared('fast path against hand-tuned Node in the same place', get.fast, get['tuned-fast'], { least: 1.8 }),
      ],
    }
  },
}

export const serverComponents = {
  races: { calls: ['calls', 'calls-iron'] },
  async run({ race }) {
    const page = await race('calls')
    return {
      tables: [raceTable('calls', page, serverComponents.races.calls)],
      targets: [compared('the page against iron-session with fetch', page.calls, page['calls-iron'], { least: 1.8 })],
    }
  },
}

export const bodies = {
  races: { post: BODIES, '64k': BODIES, '10m': BODIES },
  async run({ race }) {
    const tables = []
    for (const load of Object.keys(bodies.races)) tables.push(raceTable(load, await race(load), BODIES))
    return { tables, targets: [] }
  },
}

export const redis = {
  races: { get: ['fast', 'redis'] },
  async run({ race }) {
    const get = await race('get')
    return {
      tables: [raceTable('get', get, ['redis'])],
      targets: [compared('fast path with Redis against memory', get.redis, get.fast, { least: 0.95 })],
    }
  },
}

export const guards = {
  races: { get: ['fast', 'guards'], post: ['fast', 'guards'] },
  async run({ race }) {
    const [get, post] = [await race('get'), await race('post')]
    return {
      tables: [raceTable('get', get, ['guards']), raceTable('post', post, ['guards'])],
      targets: [
        compared('guards on against off, GET', get.guards, get.fast, { least: 0.85 }),
        compared('guards on against off, POST', post.guards, post.fast, { least: 0.85 }),
      ],
    }
  },
}

export const middleware = {
  races: { page: ['empty-middleware', 'middleware'] },
  async run({ race, stage, plan }) {
    const page = await race('page')
    const times = await inTurns(stage, 'page', middleware.races.page, plan.rounds ?? 15)
    const costs = ratios(times.middleware, times['empty-middleware'], 'time').map((each) => each - 1)
    const row = (name) => [CONTENDERS[name].label, figure(1000 * times[name].time)]
    const percent = (share) => `${(100 * share).toFixed(1)}%`
    const spread = [0.25, 0.75].map((share) => percent(quantile(costs, share))).join(' to ')
    return {
      tables: [
        raceTable('page', page, middleware.races.page),
        table(['one request at a time', 'µs'], middleware.races.page.map(row)),
      ],
      targets: [
        { ...atMost('time that `authMiddleware` adds to an empty middleware', median(costs), 0.05, percent), spread },
      ],
    }
  },
}
