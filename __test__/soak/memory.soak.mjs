// Too long for `npm test`. Run it with `npm run test:soak`.
import assert from 'node:assert/strict'
import http from 'node:http'
import { test } from 'node:test'
import { createSessionCookie } from 'next-gatehouse/testing'
import { MIB, drain, source } from '../support/flow.mjs'
import { DOORS, json, setup, sleep } from '../support/index.mjs'

const GIB = 1024 * MIB

async function settledMemory() {
  for (let round = 0; round < 3; round++) await sleep(200, globalThis.gc())
  return process.memoryUsage.rss() / MIB
}

/** How far resident memory rises, in MiB, while `work` runs. */
async function growthDuring(work) {
  const before = await settledMemory()
  let peak = before
  const watch = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss() / MIB)), 20)
  await work().finally(() => clearInterval(watch))
  return Math.round(peak - before)
}

test('more logouts than the revocation list holds revive no session, and end no other', async (t) => {
  const { config, door, browser } = await setup(t, { login: 'demo', config: { backend: { logout: false } } })
  const cookies = Array.from({ length: 60_000 }, (_, id) => createSessionCookie(config, { user: { id } }))
  for (const cookie of cookies) await door.fetch('/api/auth/logout', { method: 'POST', headers: { cookie } })
  for (const cookie of cookies) assert.equal((await door.fetch('/api/x', { headers: { cookie } })).status, 401)
  assert.equal((await browser.session()).isAuthenticated, true)
})

for (const door of DOORS) {
  test(`${door} door: memory levels off over 100,000 responses, some never read`, async (t) => {
    const { backend, browser } = await setup(t, { door, login: 'demo' })
    const agent = new http.Agent({ keepAlive: true })
    t.after(() => agent.destroy())
    const [small, large] = [Buffer.alloc(1024), Buffer.alloc(300_000)]
    backend.on('/small', (_req, res) => res.end(small))
    backend.on('/large', (_req, res) => res.end(large))

    async function call(index) {
      const isRead = index % 50 !== 0
      const response = await browser.fetch(isRead ? '/api/small' : '/api/large', { agent })
      assert.equal(response.status, 200)
      // A Web response that is dropped is left to the collector. A socket's client has to hang up.
      if (isRead) await response.arrayBuffer()
      else if (door !== 'web') await response.body.cancel()
      backend.requests.length = 0
    }

    const levels = []
    for (let round = 0; round < 5; round++) {
      let left = 20_000
      const callers = Array.from({ length: 16 }, async () => {
        while (left > 0) await call(left--)
      })
      await Promise.all(callers)
      levels.push(Math.round(await settledMemory()))
    }
    t.diagnostic(`MiB after each 20,000: ${levels.join(', ')}; backend sockets open: ${backend.sockets.size}`)
    assert.ok(levels[4] - levels[1] < 30)
    assert.ok(backend.sockets.size < 100)
  })

  test(`${door} door: 1 GiB to a slow reader, and 1 GiB up, each grow memory by under 100 MiB`, async (t) => {
    const { backend, browser } = await setup(t, { door, login: 'demo' })
    backend.on('/down', (_req, res) => source(GIB).pipeTo(res))
    backend.on('/up', async (req, res) => json(res, await drain(req)), { stream: true })
    const down = await growthDuring(async () => {
      let bytes = 0
      for await (const { length } of (await browser.fetch('/api/down')).body) {
        bytes += length
        if (bytes % (4 * MIB) < length) await sleep(40)
      }
      assert.equal(bytes, GIB)
    })
    const up = await growthDuring(async () => {
      assert.equal(await browser.json('/api/up', { method: 'PUT', body: source(GIB).stream() }), GIB)
    })
    t.diagnostic(`MiB of growth: ${down} down, ${up} up`)
    assert.ok(down < 100 && up < 100)
  })
}
