import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import { begin, callOk } from '../lib/client.mjs'
import { residentBytes, watchMemory } from '../lib/process.mjs'
import { CONTENDERS } from '../lib/race.mjs'
import { inParallel, interleave, ratio } from '../lib/rounds.mjs'
import { cookiesOf } from '../lib/sessions.mjs'
import { atLeast, atMost, count, megabytes, table } from '../report/format.mjs'

const MIB = Buffer.alloc(1024 * 1024, 'x')
const NAMES = ['iron', 'handler', 'fast', 'own']
const MOST_GROWTH = 100e6

export async function run({ stage, plan }) {
  const { rounds = 5, mebibytes = 1024 } = plan
  const entries = {}
  for (const name of NAMES) entries[name] = await enter(stage, CONTENDERS[name])

  const results = await interleave(NAMES, rounds, async (name) => {
    const entry = entries[name]
    const { result, samples } = await watchMemory(entry.server.pid, async () => ({
      up: await speedOf(upload, entry, mebibytes),
      down: await speedOf(download, entry, mebibytes),
    }))
    return { ...result, growth: Math.max(...samples) - entry.resting }
  })
  for (const result of Object.values(results)) result.growth = Math.max(...result.samples.map(({ growth }) => growth))

  const row = (name) => {
    const { up, down, growth } = results[name]
    return [CONTENDERS[name].label, count(up), count(down), megabytes(growth)]
  }
  const { handler, fast, own, iron } = results
  return {
    results,
    tables: [table([`${count(mebibytes)} MiB each way`, 'up, MiB/s', 'down, MiB/s', 'memory growth'], NAMES.map(row))],
    targets: [
      atLeast('route handler against fetch, up', ratio(handler, iron, 'up'), 1),
      atLeast('route handler against fetch, down', ratio(handler, iron, 'down'), 1),
      atMost('memory growth, route handler', handler.growth, MOST_GROWTH, megabytes),
      atMost('memory growth, fast path', fast.growth, MOST_GROWTH, megabytes),
      atMost('memory growth, own connections', own.growth, MOST_GROWTH, megabytes),
    ],
  }
}

/** A process for each contender, since memory that one has grown would hide the next one's growth. */
async function enter(stage, { mount, cookies, server: kind }) {
  const server = await stage.next({
    upstream: await stage.streamBackend(),
    fastPath: { fast: 'ours', own: 'own' }[kind],
  })
  const headers = { cookie: (await cookiesOf(cookies))[0], 'content-type': 'application/octet-stream' }
  const smallCall = () => callOk(server, `${mount}/upload`, { method: 'POST', headers, body: 'x' })
  await inParallel(20, 1, smallCall)
  return { server, mount, headers, resting: residentBytes(server.pid) }
}

async function speedOf(transfer, entry, mebibytes) {
  const start = performance.now()
  const { status, bytes } = await transfer(entry, mebibytes)
  if (status !== 200 || bytes !== mebibytes * MIB.length) {
    throw new Error(`The ${transfer.name} through ${entry.mount} answered ${status} after ${bytes} bytes`)
  }
  return mebibytes / ((performance.now() - start) / 1000)
}

async function upload({ server, mount, headers }, mebibytes) {
  const options = { method: 'POST', headers: { ...headers, 'content-length': mebibytes * MIB.length } }
  const { request, answer } = begin(server, `${mount}/upload`, options)
  const [response] = await Promise.all([answer, pipeline(Readable.from(Array(mebibytes).fill(MIB)), request)])
  return { status: response.statusCode, bytes: Number(await text(response)) }
}

async function download({ server, mount, headers }, mebibytes) {
  const { request, answer } = begin(server, `${mount}/download/${mebibytes}`, { headers })
  request.end()
  const response = await answer
  let bytes = 0
  await finished(response.on('data', (chunk) => (bytes += chunk.length)))
  return { status: response.statusCode, bytes }
}
