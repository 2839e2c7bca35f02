import { once } from 'node:events'
import http from 'node:http'
import { WebSocket } from 'ws'
import { sleep, until } from '../../__test__/support/wait.mjs'
import { begin, callOk } from '../lib/client.mjs'
import { cpuSeconds, residentBytes } from '../lib/process.mjs'
import { inParallel } from '../lib/rounds.mjs'
import { cookiesOf } from '../lib/sessions.mjs'
import { atMost, count, exactly, figure, megabytes, table } from '../report/format.mjs'

const IDLE_SECONDS = 3
const MOST_GROWTH = 100e6
const KINDS = {
  'event streams': { open: openStream, fastPath: 'ours', connections: 5000 },
  WebSockets: { open: openSocket, fastPath: 'ours', connections: 5000 },
  'event streams, own connections': { open: openStream, fastPath: 'own', connections: 5000 },
  'WebSockets, own connections': { open: openSocket, fastPath: 'own', connections: 5000 },
  'kept alive, own connections': { open: openKeptAlive, fastPath: 'own', connections: 10_000 },
}

export async function run({ stage, plan }) {
  const results = {}
  for (const [kind, { connections, ...how }] of Object.entries(KINDS))
    results[kind] = await hold(stage, how, plan.held ?? connections)

  const rows = Object.entries(results).map(([kind, { connections, growth, busy }]) => [
    `${count(connections)} ${kind}`,
    megabytes(growth),
    figure(growth / connections / 1024),
    `${(100 * busy).toFixed(1)}%`,
  ])
  const all = (key) => Object.values(results).reduce((sum, result) => sum + result[key], 0)
  return {
    results,
    tables: [table(['idle', 'memory growth', 'KiB each', 'CPU, of one core'], rows)],
    targets: [
      exactly('connections that still worked', all('heard'), all('connections')),
      atMost('memory growth, kept alive', results['kept alive, own connections'].growth, MOST_GROWTH, megabytes),
    ],
  }
}

async function hold(stage, { open, fastPath }, connections) {
  const server = await stage.next({ upstream: await stage.streamBackend(), fastPath })
  const cookies = await cookiesOf('ours')
  const broadcast = () => callOk(server, '/api/broadcast', { headers: { cookie: cookies[0] } })
  await broadcast()
  // Next goes on loading routes for a moment after its first request.
  await sleep(1000)

  const before = residentBytes(server.pid)
  const held = []
  const heard = new Set()
  let failure
  try {
    await inParallel(connections, 50, async (index) => {
      const listeners = { onMessage: () => heard.add(index), onError: (error) => (failure ??= error) }
      held.push(await open(server, cookies[index % cookies.length], listeners, index))
    })
    const cpuBefore = cpuSeconds(server.pid)
    await sleep(IDLE_SECONDS * 1000)
    const busy = (cpuSeconds(server.pid) - cpuBefore) / IDLE_SECONDS
    const growth = residentBytes(server.pid) - before

    await broadcast()
    await inParallel(connections, 50, (index) => held[index].ask?.())
    await until(() => failure || heard.size === connections, { what: 'every connection to get the broadcast' })
    if (failure) throw failure
    return { connections, growth, busy, heard: heard.size }
  } finally {
    for (const { close } of held) close()
    await server.stop()
  }
}

async function openStream(server, cookie, { onMessage, onError }) {
  const { request, answer } = begin(server, '/api/events', { headers: { cookie, accept: 'text/event-stream' } })
  request.end()
  const response = await answer
  if (response.statusCode !== 200) throw new Error(`An event stream answered ${response.statusCode}`)
  response.on('data', onMessage).on('error', onError)
  return { close: () => request.destroy() }
}

async function openSocket(server, cookie, { onMessage, onError }) {
  const options = { origin: server.url, headers: { cookie }, handshakeTimeout: 30_000 }
  const socket = new WebSocket(`ws://127.0.0.1:${server.port}/api/socket`, options)
  await once(socket.on('message', onMessage).on('error', onError), 'open')
  return { close: () => socket.terminate() }
}

/** Each has made a call, and every tenth has also loaded a page. It counts as heard if it can still make another. */
async function openKeptAlive(server, cookie, { onMessage }, index) {
  const agent = new http.Agent({ keepAlive: true })
  const get = (path) => callOk(server, path, { headers: { cookie }, agent })
  if (index % 10 === 0) await get('/static')
  await get('/api/auth/session')
  const [socket] = Object.values(agent.freeSockets).flat()
  const ask = () => get('/api/auth/session').then(() => socket.destroyed || onMessage())
  return { ask, close: () => agent.destroy() }
}
