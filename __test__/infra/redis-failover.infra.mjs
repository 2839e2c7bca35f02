import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { revokeSessions } from 'next-gatehouse'
import { burst, expire, pastOutage, startPair } from '../sessions/fleet.mjs'
import {
  ACL,
  assertError,
  createBrowser,
  createCertificates,
  detach,
  isClusterUp,
  setup,
  sleep,
  startInstance,
  startRedisCluster,
  startSentinels,
  until,
} from '../support/index.mjs'
import { logs } from '../support/suite.mjs'

const RECOVERY = 5000
const PATIENT = { every: 100, timeout: 60_000 }
const SOME = { concurrency: 2, timeout: 300_000 }

const DEATHS = { killed: (node) => node.stop({ keep: false }), frozen: (node) => node.pause() }

async function own(t, starting) {
  const part = await starting
  t.after(part.close)
  return part
}

/** Enough users for every shard, with expired tokens. */
async function startUsers(t, store, config) {
  const parts = await startPair(t, { config: { store, ...config }, backend: { expiresIn: 1 }, login: null })
  const users = Array.from({ length: 42 }, () => createBrowser(parts.door))
  for (const [index, user] of users.entries()) assert.equal((await user.login(`user-${index}`)).status, 200)
  await expire(parts.backend)
  await Promise.all(users.map((user) => user.via(parts.other).session()))
  return { ...parts, users }
}

/**
 * Refreshes half the users, and ends two more sessions, all on one instance. The browsers never get the answers.
 * The function returned checks on both instances that all of it holds, and that the other half can refresh, in time.
 */
async function changeSessions(t, { backend, config, door, other, users }) {
  const [leaver, revoked, ...rest] = users
  await Promise.all(rest.slice(0, 20).map((user) => user.copy().json('/api/x')))
  await leaver.copy().logout()
  await revokeSessions(config, { userId: 'user-1' })

  return async function assertRecovered() {
    const began = performance.now()
    const answerAt = async (at, user) => (await pastOutage(() => user.copy(at).fetch('/api/x'), PATIENT)).status
    const statuses = await Promise.all([other, door].flatMap((at) => rest.map((user) => answerAt(at, user))))
    const took = Math.round(performance.now() - began)
    t.diagnostic(`every user was served within ${took} ms`)
    assert.deepEqual([new Set(statuses), backend.counts.reuse], [new Set([200]), 0])
    assert.ok(took < RECOVERY, `${took} ms`)
    for (const user of [leaver, revoked]) assert.equal((await user.copy(other).session()).isAuthenticated, false)
  }
}

async function assertWorks(t, store) {
  const assertAllHolds = await changeSessions(t, await startUsers(t, store))
  await assertAllHolds()
}

describe('a Redis Cluster of six nodes', SOME, () => {
  async function untilPromoted(nodes) {
    await until(nodes[3].isPrimary, PATIENT)
    for (const node of nodes.slice(1)) await until(() => isClusterUp(node), PATIENT)
  }

  for (const [death, die] of Object.entries(DEATHS)) {
    test(`loses nothing when the one node in the URL is ${death}, and a replica that lags takes over`, async (t) => {
      const { nodes } = await own(t, startRedisCluster({ replicated: true }))
      const parts = await startUsers(t, { redis: nodes[0].url, cluster: true })
      await detach(nodes[3], nodes[0])
      const assertRecovered = await changeSessions(t, parts)
      assert.ok((await nodes[0].keys('*:newest:*')).length > 0 || (await nodes[0].keys('*:line:*')).length > 0)
      await die(nodes[0])
      await untilPromoted(nodes)
      await assertRecovered()
    })
  }

  test('is followed through a planned failover with no failed call', async (t) => {
    const { nodes } = await own(t, startRedisCluster({ replicated: true }))
    const { users, other } = await startUsers(t, { redis: nodes[0].url, cluster: true })
    await nodes[3].command('CLUSTER', 'FAILOVER')
    await untilPromoted(nodes)
    for (const user of users) assert.equal((await burst(4, user, user.via(other))).length, 1)
  })

  test('is reached through a list whose first node is gone', async (t) => {
    const { nodes } = await own(t, startRedisCluster({ replicated: true, password: 'hidden' }))
    await DEATHS.killed(nodes[0])
    await untilPromoted(nodes)
    await assertWorks(t, { redis: nodes.slice(0, 2).map(({ url }) => url), cluster: true })
  })

  test('needs only the listed commands', async (t) => {
    const { nodes } = await own(t, startRedisCluster())
    const commands = [...ACL, '+ping', '+cluster|slots', '+asking']
    for (const node of nodes) await node.command('ACL', 'SETUSER', 'app', 'on', '>pw', '~gatehouse:*', ...commands)
    await assertWorks(t, { redis: nodes[0].url.replace('//', '//app:pw@'), cluster: true })
  })

  test('is named as one when `store.cluster` is missing', async (t) => {
    const { nodes } = await own(t, startRedisCluster())
    const { browser } = await setup(t, { config: { store: nodes[0].store, session: { storage: 'store' } } })
    await until(async () => (await browser.login()).status === 503)
    await until(() => logs.all.some((line) => line.includes('Set `store.cluster`')))
  })
})

describe('Redis under Sentinel', SOME, () => {
  const untilPromoted = (group) => until(async () => (await group.primary()) === group.servers[1], PATIENT)

  for (const [death, die] of Object.entries(DEATHS)) {
    for (const storage of ['cookie', 'store']) {
      test(`loses nothing when the primary is ${death} and its replica lags, with storage '${storage}'`, async (t) => {
        const group = await own(t, startSentinels())
        const parts = await startUsers(t, group.store, { session: { storage } })
        await detach(group.servers[1], group.servers[0])
        const assertRecovered = await changeSessions(t, parts)
        assert.deepEqual(await group.servers[1].keys('*:cutoff:*'), [])
        await die(group.servers[0])
        await untilPromoted(group)
        await assertRecovered()
      })
    }
  }

  test('keeps the lease of a refresh that spans the failover', async (t) => {
    const group = await own(t, startSentinels())
    const { backend, browser, there } = await startPair(t, { config: { store: group.store }, expired: true })
    await there.session()
    await detach(group.servers[1], group.servers[0])
    const refresh = backend.hold('/auth/refresh')
    const first = burst(1, browser)
    await refresh.reached
    await DEATHS.killed(group.servers[0])
    await untilPromoted(group)
    const second = until(() => burst(1, there), PATIENT)
    await sleep(RECOVERY)
    refresh.release()
    assert.deepEqual([await second, backend.counts.refresh], [await first, 1])
  })

  test('leaves a primary that is replaced while alive, before a new instance can disagree with it', async (t) => {
    const group = await own(t, startSentinels())
    const { backend, config, users } = await startUsers(t, group.store)
    const fresh = await own(t, startInstance(config))
    await until(async () => (await group.sentinels[0].command('SENTINEL', 'FAILOVER', group.name)) === 'OK', PATIENT)
    await untilPromoted(group)
    assert.ok(await group.servers[0].isPrimary())
    const tokens = await Promise.all(users.map((user) => burst(4, user, user.via(fresh))))
    assert.deepEqual([tokens.flat().length, backend.counts.refresh], [users.length, users.length])
  })

  const certificates = createCertificates()
  const WAYS = {
    'a password for the servers alone': { group: { password: 'one' } },
    'one password for all': { group: { password: 'one', sentinelPassword: 'one' } },
    'a password of their own for the sentinels': {
      group: { password: 'one', sentinelPassword: 'two' },
      store: { sentinel: { name: 'sessions', password: 'two' } },
    },
    TLS: { group: { tls: certificates }, config: { tls: { ca: certificates.authority.cert } } },
  }
  for (const [way, options] of Object.entries(WAYS)) {
    test(`is reached with ${way}, while the first sentinel is gone`, async (t) => {
      const group = await own(t, startSentinels(options.group))
      await DEATHS.killed(group.sentinels[0])
      const store = { ...group.store, redis: group.store.redis.map((url) => `${url}/3`), ...options.store }
      const assertRecovered = await changeSessions(t, await startUsers(t, store, options.config))
      assert.match(await group.servers[0].command('INFO', 'keyspace'), /db3:/)
      await DEATHS.killed(group.servers[0])
      await untilPromoted(group)
      await assertRecovered()
    })
  }

  test('is followed while the first sentinel is frozen', async (t) => {
    const group = await own(t, startSentinels({ password: 'one', sentinelPassword: 'one' }))
    const assertRecovered = await changeSessions(t, await startUsers(t, group.store))
    DEATHS.frozen(group.sentinels[0])
    await DEATHS.killed(group.servers[0])
    await untilPromoted(group)
    await assertRecovered()
  })

  test('needs only the listed commands', async (t) => {
    const group = await own(t, startSentinels())
    await group.servers[0].command('ACL', 'SETUSER', 'app', 'on', '>pw', '~gatehouse:*', ...ACL, '+role')
    const store = { ...group.store, redis: group.store.redis.map((url) => url.replace('//', '//app:pw@')) }
    await assertWorks(t, store)
  })

  test('names a wrong master name', async (t) => {
    const group = await own(t, startSentinels())
    const config = { store: { ...group.store, sentinel: 'mistyped' }, session: { storage: 'store' } }
    await assertError(await (await setup(t, { config })).browser.login(), 503, 'store_unavailable')
    await until(() => logs.all.some((line) => line.includes('`store.sentinel` is not the name')))
  })
})
