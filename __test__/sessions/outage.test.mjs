import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { getServerSession, revokeSessions, updateSession } from 'next-gatehouse'
import { assertError, createBrowser, listen, setup, sleep, startRedis, until } from '../support/index.mjs'
import { TOGETHER } from '../support/suite.mjs'
import { PROPAGATION, burst, pastOutage, requestOf, startPair } from './fleet.mjs'

const OUTAGES = {
  stopped: { begin: (redis) => redis.stop(), end: (redis) => redis.start() },
  frozen: { begin: (redis) => redis.pause(), end: (redis) => redis.resume() },
}

async function assertUnavailable(response) {
  assert.deepEqual(response.headers.getSetCookie(), [])
  await assertError(response, 503, 'store_unavailable')
}

const settled = (browser) => pastOutage(() => browser.fetch('/api/x'))

describe('when Redis is down', TOGETHER, () => {
  for (const [state, outage] of Object.entries(OUTAGES)) {
    async function start(t, { config, ...options } = {}) {
      const redis = await startRedis()
      t.after(redis.close)
      const parts = await startPair(t, { ...options, config: { store: { redis: redis.url }, ...config } })
      return { ...parts, down: () => outage.begin(redis), up: () => outage.end(redis) }
    }

    describe(state, TOGETHER, () => {
      test('a session that this instance has seen goes on, and one it has not is a 503', async (t) => {
        const { browser, config, there, down, up } = await start(t)
        await browser.json('/api/x')
        await down()
        await sleep(PROPAGATION)
        assert.equal((await browser.json('/api/x')).user, 'demo')
        assert.equal((await getServerSession(config, requestOf(browser))).userId, 'demo')
        await assertUnavailable(await there.fetch('/api/x'))
        await assertUnavailable(await there.fetch('/api/auth/session'))
        await up()
        assert.equal((await settled(there)).status, 200)
      })

      test('a session known to have ended stays ended', async (t) => {
        const { browser, down } = await start(t)
        const copy = browser.copy()
        await browser.logout()
        await down()
        await sleep(PROPAGATION)
        await assertError(await copy.fetch('/api/x'), 401, 'session_expired')
      })

      test('visitors and public endpoints notice nothing', async (t) => {
        const { browser, other, there, down } = await start(t, { config: { proxy: { publicEndpoints: ['open'] } } })
        await down()
        for (const caller of [browser, there]) assert.equal((await caller.fetch('/api/open')).status, 200)
        assert.equal((await createBrowser(other).session()).isAuthenticated, false)
      })

      test('no refresh token is spent, no cookie is cleared, and recovery needs no restart', async (t) => {
        const { backend, browser, there, down, up } = await start(t, { expired: true })
        await there.session()
        await down()
        for (const response of await Promise.all([browser.fetch('/api/x'), there.fetch('/api/x'), browser.refresh()])) {
          await assertUnavailable(response)
        }
        assert.equal(backend.counts.refresh, 0)
        await up()
        await Promise.all([settled(browser.copy()), settled(there.copy())])
        assert.deepEqual(await burst(4, browser, there), [backend.issued[1].accessToken])
        assert.equal(backend.counts.refresh, 1)
      })

      test('a refresh that ends during the outage is saved after it, even once its lease has run out', async (t) => {
        const { backend, browser, there, down, up } = await start(t, { expired: true })
        const refresh = backend.hold('/auth/refresh')
        const call = browser.copy().json('/api/x')
        await refresh.reached
        await down()
        refresh.release()
        assert.equal((await call).token, backend.issued[1].accessToken)
        await assertUnavailable(await there.fetch('/api/x'))
        await sleep(5500)
        await up()
        assert.equal((await (await settled(there)).json()).token, backend.issued[1].accessToken)
        assert.equal(backend.counts.refresh, 1)
      })

      test('login works with a cookie session', async (t) => {
        const { browser, down } = await start(t, { login: null })
        await down()
        assert.equal((await browser.login()).status, 200)
        assert.equal((await browser.json('/api/x')).user, 'demo')
      })

      test('failed logins are still limited, by each instance', async (t) => {
        const { browser, down } = await start(t, {
          config: { rateLimit: { login: { max: 2, window: '1h' } } },
          login: null,
        })
        await down()
        const attempt = async () => (await browser.login('demo', { password: 'wrong' })).status
        assert.deepEqual([await attempt(), await attempt(), await attempt()], [401, 401, 429])
      })

      test('logout clears the cookie and tells the backend, and reaches the others on recovery', async (t) => {
        const { backend, browser, there, down, up } = await start(t)
        const copy = there.copy()
        await copy.json('/api/x')
        await down()
        const local = browser.copy()
        assert.equal((await browser.logout()).status, 200)
        assert.equal(browser.cookies.size, 0)
        await until(() => backend.counts.logout === 1)
        await assertError(await local.fetch('/api/x'), 401, 'session_expired')
        await up()
        await until(async () => (await copy.session()).isAuthenticated === false, { every: 100 })
        assert.equal(backend.counts.refresh, 0)
      })

      test('revokeSessions rejects, so that its caller knows', async (t) => {
        const { config, down } = await start(t)
        await down()
        await assert.rejects(revokeSessions(config, { userId: 'demo' }), { code: 'store_unavailable', status: 503 })
      })

      test('updateSession rejects, and changes nothing', async (t) => {
        const { browser, config, down } = await start(t)
        const update = (req) => updateSession(config, { user: { name: 'Renamed' } }, req)
        const app = await listen((req, res) =>
          update(req)
            .catch(({ code }) => code)
            .then((code) => res.end(String(code))),
        )
        t.after(app.close)
        await down()
        assert.equal(await (await browser.via(app.url).post('/')).text(), 'store_unavailable')
        assert.equal((await browser.session()).user.name, 'Demo')
      })

      test('a login that maxPerUser cannot count is a 503', async (t) => {
        const { door, down } = await start(t, { config: { session: { maxPerUser: 1 } } })
        await down()
        await assertUnavailable(await createBrowser(door).login())
      })

      test("with storage 'store', calls and logins are 503 until it is back", async (t) => {
        const { browser, config, door, down, up } = await start(t, { config: { session: { storage: 'store' } } })
        await down()
        await assertUnavailable(await browser.fetch('/api/x'))
        await assertUnavailable(await createBrowser(door).login())
        await assert.rejects(getServerSession(config, requestOf(browser)), { code: 'store_unavailable' })
        await up()
        assert.equal((await settled(browser)).status, 200)
      })
    })
  }

  test('an app that started first works once Redis is up', async (t) => {
    const redis = await startRedis()
    t.after(redis.close)
    await redis.stop()
    const { browser } = await setup(t, { config: { store: { redis: redis.url }, session: { storage: 'store' } } })
    await assertUnavailable(await browser.login())
    await redis.start()
    await until(async () => (await browser.login()).ok, { every: 100 })
  })

  test('cookie sessions survive a Redis that comes back empty, and revocations flow again', async (t) => {
    const redis = await startRedis()
    t.after(redis.close)
    const { backend, browser, there } = await startPair(t, { config: { store: { redis: redis.url } }, expired: true })
    await browser.json('/api/x')
    await there.json('/api/x')
    await redis.restart({ keep: false })
    await until(async () => (await there.refresh()).ok && backend.issued.length === 3, { every: 300 })
    const copy = there.copy()
    assert.equal((await settled(browser)).status, 200)
    await browser.logout()
    await until(async () => (await copy.session()).isAuthenticated === false)
    assert.equal(backend.counts.reuse, 0)
  })

  test('a Redis that refuses writes spends no token', async (t) => {
    const redis = await startRedis()
    t.after(redis.close)
    const { backend, browser } = await startPair(t, { config: { store: { redis: redis.url } }, expired: true })
    await redis.command('CONFIG', 'SET', 'maxmemory', '1')
    await assertUnavailable(await browser.fetch('/api/x'))
    assert.equal(backend.counts.refresh, 0)
    await redis.command('CONFIG', 'SET', 'maxmemory', '0')
    assert.equal((await settled(browser)).status, 200)
  })
})
