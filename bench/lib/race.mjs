// Everything that wrk measures. All the contenders under one load take turns in the same rounds.
import { join } from 'node:path'
import { SMALL_BODY } from '../apps/api/lib/settings.mjs'
import { figure, range, table } from '../report/format.mjs'
import { call, callOk } from './client.mjs'
import { FILE_BYTES, startProxy } from './nginx.mjs'
import { interleave, median } from './rounds.mjs'
import { SESSIONS, addressOf, cookiesOf } from './sessions.mjs'
import { SCRATCH } from './stage.mjs'
import { wrk, writeRequests } from './wrk.mjs'

const SMALL = { method: 'GET', connections: 32, seconds: 1, bytes: SMALL_BODY.length }

export const LOADS = {
  get: { ...SMALL, label: 'GET, 1 KiB', path: '/small', rounds: 15 },
  post: {
    ...SMALL,
    label: 'POST, 1 KiB each way',
    method: 'POST',
    path: '/post',
    body: SMALL_BODY,
    rounds: 9,
  },
  '64k': { ...SMALL, label: 'GET, 64 KiB', path: '/64k', bytes: FILE_BYTES['64k'], rounds: 3 },
  '10m': {
    ...SMALL,
    label: 'GET, 10 MiB',
    path: '/10m',
    bytes: FILE_BYTES['10m'],
    connections: 4,
    rounds: 3,
  },
  page: { ...SMALL, label: 'GET, a prerendered page', path: '/dashboard', bytes: undefined, rounds: 9 },
  static: { ...SMALL, label: 'GET, a static page', path: '/static', bytes: undefined, rounds: 15 },
  calls: { ...SMALL, label: 'GET, a page of five calls', path: '', bytes: undefined, connections: 8, rounds: 11 },
  rows: { method: 'GET', path: '/rows', connections: 2, seconds: 2 },
}

const SERVERS = {
  // All the route handlers share one process, and so one heap and the same compiled Next.
  routes: (stage) => stage.next(),
  fast: (stage) => stage.next({ fastPath: 'ours', variants: true }),
  own: (stage) => stage.next({ fastPath: 'own' }),
  tuned: (stage) => stage.next({ fastPath: 'tuned' }),
  middleware: (stage) => stage.next({ name: 'middleware' }),
  nginx: async (stage) => stage.own(startProxy(join(SCRATCH, 'proxy'), await stage.backend(), SESSIONS[0].accessToken)),
}

const ROUTE = { server: 'routes', mount: '/api', cookies: 'ours', refusal: 401, warmUp: 4 }
const AHEAD = { ...ROUTE, isAhead: true, warmUp: 4 }
const PAGE = { ...ROUTE, server: 'middleware', mount: '', warmUp: 6 }
const CALLS = { ...ROUTE, refusal: 307, warmUp: 14 }

/** In the order of a round, which puts the close comparisons side by side. `refusal` is the answer to no cookie. */
export const CONTENDERS = {
  iron: { ...ROUTE, label: 'iron-session + fetch', mount: '/iron', cookies: 'iron' },
  authjs: { ...ROUTE, label: 'Auth.js + fetch', mount: '/authjs', cookies: 'authjs' },
  'tuned-handler': { ...ROUTE, label: 'hand-tuned node:crypto + node:http', mount: '/tuned', cookies: 'tuned' },
  handler: { ...ROUTE, label: 'next-gatehouse, route handler' },
  empty: { ...ROUTE, label: 'empty route handler', mount: '/empty', refusal: 200 },
  'tuned-fast': {
    ...AHEAD,
    label: 'hand-tuned, ahead of the router',
    server: 'tuned',
    mount: '/tuned',
    cookies: 'tuned',
  },
  guards: { ...AHEAD, label: 'fast path, guards on', server: 'fast', mount: '/guards', needsCsrfToken: true },
  fast: { ...AHEAD, label: 'next-gatehouse, fast path', server: 'fast' },
  redis: { ...AHEAD, label: 'fast path, Redis', server: 'fast', mount: '/redis' },
  own: { ...AHEAD, label: 'next-gatehouse, own connections', server: 'own' },
  'own-cold': { ...AHEAD, label: 'the same, opening every cookie anew', server: 'own', cookies: 'crowd', warmUp: 1 },
  nginx: { ...AHEAD, label: 'nginx, no session', server: 'nginx', refusal: 200, warmUp: 1 },
  'empty-middleware': { ...PAGE, label: 'empty middleware', headers: { 'x-contender': 'idle' }, refusal: 200 },
  middleware: { ...PAGE, label: '`authMiddleware`', headers: { 'x-contender': 'ours' }, refusal: 307 },
  'page-alone': { ...PAGE, label: 'Next alone', server: 'routes', refusal: 200 },
  'page-own': { ...PAGE, label: 'through own connections', server: 'own', refusal: 200 },
  'calls-iron': { ...CALLS, label: 'iron-session + fetch', mount: '/calls/iron', cookies: 'iron' },
  calls: { ...CALLS, label: '`createApiClient`', mount: '/calls/ours' },
}

export const fasterLibrary = ({ iron, authjs }) => (iron.rate > authjs.rate ? iron : authjs)

/** Gives, by contender, `{ rate, p99, cpu, samples }`. `plan` overrides the load's `rounds` and `seconds`, or `warmUp`. */
export async function race(stage, loadName, chosen, plan = {}) {
  const load = { ...LOADS[loadName], ...plan }
  const names = Object.keys(CONTENDERS).filter((name) => chosen.includes(name))
  const entries = {}
  for (const name of names) entries[name] = { ...load, name, ...(await enter(stage, name, load)) }

  for (const name of names) {
    // Most of the code is the same under every load, so a contender is warmed up under its first alone.
    const first = await stage.once(`first load of ${name}`, () => loadName)
    if (first === loadName) await wrk({ ...entries[name], seconds: plan.warmUp ?? CONTENDERS[name].warmUp })
  }
  await plan.onWarm?.(entries)
  return interleave(names, load.rounds, (name) => wrk(entries[name]))
}

/** Single requests that alternate, which show a difference smaller than wrk's noise. A round is the median of 200. */
export async function inTurns(stage, loadName, names, rounds) {
  const entries = {}
  for (const name of names) entries[name] = await enter(stage, name, LOADS[loadName])
  let turn = 0
  async function timeOne(name) {
    const { server, requests } = entries[name]
    const request = requests[turn++ % requests.length]
    const start = performance.now()
    await callOk(server, request.path, request)
    return { time: performance.now() - start }
  }
  const blocks = []
  while (blocks.length < rounds) blocks.push(await interleave(names, 200, timeOne))
  const resultOf = (samples) => ({ time: median(samples.map(({ time }) => time)), samples })
  return Object.fromEntries(names.map((name) => [name, resultOf(blocks.map((block) => ({ time: block[name].time })))]))
}

export function raceTable(load, results, names) {
  const row = (name) => {
    const { rate, p99, cpu } = results[name]
    return [CONTENDERS[name].label, figure(rate), range(results[name]), figure(p99), figure(cpu)]
  }
  return table([LOADS[load].label, 'req/s', 'range', 'p99, ms', 'CPU, µs/req'], names.map(row))
}

/** Starts a contender's server, checks that it does the job, and writes its requests. */
export async function enter(stage, name, { method, path: below, body, bytes }, changes) {
  const contender = { ...CONTENDERS[name], ...changes }
  const server = await stage.once(`server ${contender.server}`, () => SERVERS[contender.server](stage))
  const path = contender.mount + below
  const common = {
    accept: bytes ? 'application/json' : 'text/html',
    'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) bench',
    'sec-fetch-site': 'same-origin',
    ...(body && { origin: server.url, 'content-type': 'application/json' }),
    ...contender.headers,
  }

  const requests = []
  for (const [index, cookie] of (await cookiesOf(contender.cookies)).entries()) {
    const headers = { ...common, 'x-forwarded-for': addressOf(index), cookie }
    if (contender.needsCsrfToken) await addCsrfToken(server, contender.mount, headers, method)
    requests.push({ method, path, headers, body })
  }

  const answer = await callOk(server, path, requests[0])
  if (bytes && answer.text.length !== bytes) throw new Error(`${name} answered ${answer.text.length} of ${bytes} bytes`)
  if (contender.needsCsrfToken && !answer.headers['x-ratelimit-limit']) throw new Error(`${name} has no rate limit`)
  if (!body) {
    const { status } = await call(server, path, { headers: { ...common, 'x-forwarded-for': addressOf(0) } })
    if (status !== contender.refusal) throw new Error(`${name} answered ${status} to a call without a session`)
  }

  const file = join(SCRATCH, `${name}${changes ? '-changed' : ''}.requests`)
  writeRequests(file, server, requests)
  return { server, file, requests }
}

async function addCsrfToken(server, mount, headers, method) {
  const token = (await callOk(server, `${mount}/auth/session`, { headers })).headers['x-csrf-token']
  headers.cookie += `; __csrf=${token}`
  if (method !== 'GET') headers['x-csrf-token'] = token
}
