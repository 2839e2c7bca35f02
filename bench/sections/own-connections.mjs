// `ownConnections`: its rate, what it costs a page, and how long a call waits beside busy pages.
import { sleep } from '../../__test__/support/wait.mjs'
import { callOk } from '../lib/client.mjs'
import { CONTENDERS, enter, fasterLibrary, LOADS, raceTable } from '../lib/race.mjs'
import { interleave, quantile } from '../lib/rounds.mjs'
import { wrk } from '../lib/wrk.mjs'
import { compared, figure, table } from '../report/format.mjs'

const CALLS = ['own', 'own-cold']
const PAGES = ['page-alone', 'page-own']
const WAITERS = ['fast', 'own']
const PAUSE = 5

export const races = { get: [...CALLS, 'fast', 'nginx', 'iron', 'authjs'], static: PAGES }

export async function run({ race, stage, plan }) {
  const [get, page] = [await race('get'), await race('static')]
  const waits = await waitsBesidePages(stage, plan)
  const row = (name) => [CONTENDERS[name].label, ...['median', 'p99', 'pages'].map((key) => figure(waits[name][key]))]
  return {
    results: waits,
    tables: [
      raceTable('get', get, CALLS),
      raceTable('static', page, PAGES),
      table(['a call while two clients render 500 rows', 'median, ms', 'p99, ms', 'pages/s'], WAITERS.map(row)),
    ],
    targets: [
      compared('own connections against the ordinary fast path', get.own, get.fast, { least: 1.7 }),
      compared('own connections against nginx with no session', get.own, get.nginx, { least: 0.65 }),
      compared('own connections against the faster library', get.own, fasterLibrary(get), { least: 40 }),
      compared('a static page through them against Next alone', page['page-own'], page['page-alone'], { least: 0.9 }),
      compared("a call's wait against the ordinary fast path", waits.own, waits.fast, { most: 0.1, key: 'median' }),
    ],
  }
}

async function waitsBesidePages(stage, { rounds = 5, warmUp = 4 }) {
  const entries = {}
  for (const name of WAITERS) {
    const pages = { ...LOADS.rows, name, ...(await enter(stage, name, LOADS.rows, { mount: '', refusal: 200 })) }
    await wrk({ ...pages, seconds: warmUp })
    entries[name] = { pages, calls: (await enter(stage, name, LOADS.get)).requests }
  }
  return interleave(WAITERS, Math.min(rounds, 5), async (name) => {
    const { pages, calls } = entries[name]
    const [rendering, times] = [wrk(pages), []]
    await sleep(100)
    // With pauses, or most calls would fall in whatever gaps the renders leave.
    for (const end = performance.now() + 1000 * pages.seconds - 300; performance.now() < end; await sleep(PAUSE)) {
      const [request, start] = [calls[times.length % calls.length], performance.now()]
      await callOk(pages.server, request.path, request)
      times.push(performance.now() - start)
    }
    return { median: quantile(times, 0.5), p99: quantile(times, 0.99), pages: (await rendering).rate }
  })
}
