// Node's parser is the reference. `STREAMS=20000 node --test __test__/server/framing.test.mjs` tries more.
import assert from 'node:assert/strict'
import http from 'node:http'
import { Duplex } from 'node:stream'
import { setImmediate as tick } from 'node:timers/promises'
import { test } from 'node:test'
import { createDice } from '../chaos/dice.mjs'
import { captureLogs, send, sleep } from '../support/index.mjs'
import { generateStream } from './requests.mjs'
import { ON_UNIX, startApp } from './wire.mjs'

const STREAMS = Number(process.env.STREAMS ?? 500)
const AT_ONCE = 25

/** Calls `record` for each request that arrives whole, with what says where it began and ended. */
const recorder = (record) => (request, response) => {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk)).on('error', () => {})
  request.on('end', () => {
    const [, stream, name] = /\/s(\d+)\/([a-z\d]+)/.exec(request.url) ?? [null, 'none', request.url]
    record(stream, `${request.method} ${name} ${JSON.stringify(Buffer.concat(chunks).toString('latin1'))}`)
    response.end()
  })
}

/** The requests that Node's parser finds whole in `text`, and whether it found a fault. */
async function parsedByNode(text) {
  const [found, server] = [[], http.createServer()]
  let isFaulty = false
  server
    .on(
      'request',
      recorder((_, request) => found.push(request)),
    )
    .on('clientError', () => (isFaulty = true))
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() })
  server.emit('connection', socket)
  socket.push(text, 'latin1')
  for (let turns = 0; turns < 4; turns++) await tick()
  socket.destroy()
  return { found, isFaulty }
}

for (const [lane, prefix] of [
  ['the backend', '/api'],
  ['a page', '/page'],
]) {
  test(`${lane} gets no request that Node would not have found, with the same bytes`, ON_UNIX, async (t) => {
    captureLogs(t)
    const heard = new Map()
    const listener = recorder((stream, request) => heard.set(stream, [...(heard.get(stream) ?? []), request]))
    const settings = { headersTimeout: 1500, requestTimeout: 1500, keepAliveTimeout: 100 }
    const app = await startApp(t, { backend: listener, pages: listener, settings })
    const counts = { whole: 0, refused: 0, stricter: 0 }

    async function compare(seed) {
      const { text, cuts } = generateStream(seed, `${prefix}/s${seed}`)
      const socket = app.connect()
      for (const [at, start] of [0, ...cuts].entries()) {
        socket.write(text.slice(start, cuts[at]), 'latin1')
        if (at < cuts.length) await sleep(2)
      }
      await socket.ended
      const [ours, node] = [heard.get(String(seed)) ?? [], await parsedByNode(text)]
      const shown = `Stream ${seed}: ${JSON.stringify(text.slice(0, 1500))}\nOurs: ${ours}\nNode's: ${node.found}`
      for (const request of ours) assert.ok(node.found.includes(request), shown)
      assert.equal(new Set(ours).size, ours.length, shown)
      if (!node.found.at(-1)?.startsWith('GET last') || node.isFaulty) counts.refused++
      else counts[ours.length === node.found.length ? 'whole' : 'stricter']++
    }

    let next = 0
    const work = async () => {
      while (next < STREAMS) await compare(next++)
    }
    await Promise.all(Array.from({ length: AT_ONCE }, work))
    t.diagnostic(JSON.stringify(counts))
    assert.equal(heard.get('none'), undefined)
    assert.ok(counts.whole > STREAMS / 4 && counts.refused > STREAMS / 4, JSON.stringify(counts))
    assert.ok(counts.stricter < STREAMS / 12, JSON.stringify(counts))
  })
}

test('the addon takes a path only where the ordinary fast path would', ON_UNIX, async (t) => {
  const layout = {
    basePath: '/shop',
    i18n: { defaultLocale: 'en' },
    routes: ['/api/own', '/api/items/[id]', '/api/docs/[[...rest]]'],
    files: ['/api/é.txt'],
    rules: [
      {
        name: 'a matcher',
        pattern: /^\/shop(?:\/(_next\/data\/[^/]{1,}))?\/api(?:\/((?!own|items|docs|x|%).*a))[/#?]?$/,
      },
      { name: 'a redirect', pattern: /^\/shop\/en\/api\/moved(?:\/)?$/i },
      { name: 'a rewrite', pattern: /^\/shop\/api\/x\/.$/i },
    ],
  }
  const app = await startApp(t, { layout })
  const parts =
    'own items docs moved MOVED x a 7 . .. %2e %2E%2e .a %6fwn %C3%A9.txt %F0%9F%98%80 %2F % %zz %FF \\ #'.split(' ')
  const dice = createDice(1, 'paths')
  const counts = { taken: 0, left: 0 }
  const agent = new http.Agent({ keepAlive: true })
  t.after(() => agent.destroy())
  for (let turn = 0; turn < 600; turn++) {
    const segments = Array.from({ length: Math.floor(dice.between(0, 3.5)) }, () => dice.pick([...parts, '']))
    const target = `${dice.pick(['/shop/api', '/shop/api', '/shop/api', '/api'])}/${segments.join('/')}?n=${turn}`
    await (await send(app.url, target, { agent })).arrayBuffer()
    const isTaken = app.reachedNode.at(-1) !== target
    counts[isTaken ? 'taken' : 'left']++
    // A character outside the basic plane is left to JavaScript, whose patterns count it as two.
    assert.equal(isTaken, app.claim.takes(target) && !target.includes('%F0'), target)
  }
  assert.ok(counts.taken > 40 && counts.left > 40, JSON.stringify(counts))
})
