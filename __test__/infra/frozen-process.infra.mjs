// A serverless host freezes a process between requests, whatever it has under way.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { expire, pastOutage } from '../sessions/fleet.mjs'
import { gate, json, setup, sleep, startInstance, startRedis } from '../support/index.mjs'
import { startRelay } from '../support/relay.mjs'

/** A user of `instance`, which reaches Redis through `relay`. This process is a second instance, behind `browser`. */
async function startSignedIn(t, { storage, hasRedis = true, isExpired = false, proxy }) {
  const redis = await startRedis()
  t.after(redis.close)
  const relay = await startRelay(redis.port)
  t.after(relay.close)
  const { backend, browser, config } = await setup(t, {
    config: { store: hasRedis ? redis.store : undefined, session: { storage }, proxy },
    backend: isExpired ? { expiresIn: 1 } : {},
  })
  const instance = await startInstance({
    ...config,
    store: hasRedis ? { ...redis.store, redis: relay.url } : undefined,
  })
  t.after(instance.close)
  const there = browser.via(instance)
  await there.login()
  if (isExpired) await expire(backend)
  return { backend, browser, instance, relay, there }
}

const verdictFor = async (browser) => (await pastOutage(() => browser.fetch('/api/x'), { timeout: 20_000 })).status

/** What the process is sending as it is frozen. It makes the trial read and write only after an interruption. */
const MOMENTS = {
  'between heartbeats': { command: /XRANGE/, after: 250 },
  'during a heartbeat': { command: /XRANGE/ },
  'during a trial read': { command: /GET.*:probe/s, isInterrupted: true },
  'during a trial write': { command: /XADD.*:probe/s, isInterrupted: true },
}

for (const [connection, frozenFor, isForgotten] of [
  ['forgotten by a firewall', 6000, true],
  ['kept', 6000, false],
  ['kept, waking just past its timeout', 2150, false],
]) {
  describe(`a frozen process whose connection to Redis is ${connection}`, { concurrency: 4 }, () => {
    for (const [moment, { command, after = 0, isInterrupted }] of Object.entries(MOMENTS)) {
      test(`fails no call, and reports no outage, when frozen ${moment}`, async (t) => {
        const { instance, relay, there } = await startSignedIn(t, { storage: 'store' })
        await sleep(1000)

        if (isInterrupted) {
          // One refused command makes it doubt the server.
          relay.rewrite = (text) => {
            relay.rewrite = undefined
            return text.replace('XRANGE', 'XWRONG')
          }
        }
        const frozen = gate()
        function freeze() {
          instance.pause()
          // Time for the signal to take effect before any answer.
          relay.delay = 100
          if (isForgotten) relay.silence()
          frozen.open()
        }
        relay.onSend = (text) => {
          if (!command.test(text)) return
          relay.onSend = undefined
          if (after) setTimeout(freeze, after)
          else freeze()
        }
        await frozen.opened
        await sleep(frozenFor)

        relay.delay = 0
        const call = there.fetch('/api/x')
        instance.resume()
        // Until well after `store.timeout` has passed once more.
        for (let look = 0; look < 30; look++) {
          await sleep(100)
          assert.deepEqual((await instance.call('getMetrics')).store, { up: true, writable: true })
        }
        assert.equal((await call).status, 200)
      })
    }
  })
}

describe('a process that is frozen during a refresh, whose time limit is 4 s', { concurrency: 4 }, () => {
  for (const [storage, hasRedis] of [
    ['cookie', false],
    ['cookie', true],
    ['store', true],
  ]) {
    for (const freezes of [[3950], [4150], [6000], [4500, 4500]]) {
      test(`takes the answer after ${freezes.join(' and ')} ms, with ${hasRedis ? 'Redis' : 'memory'} and storage '${storage}'`, async (t) => {
        const options = { storage, hasRedis, isExpired: true, proxy: { timeout: '1s' } }
        const { backend, instance, there } = await startSignedIn(t, options)
        const refresh = backend.hold('/auth/refresh')
        const call = there.fetch('/api/x')
        await refresh.reached
        for (const frozenFor of freezes) {
          instance.pause()
          await sleep(frozenFor)
          instance.resume()
          // A host that freezes a whole machine drops its packets, so the answer comes when it is sent again.
          await sleep(200)
        }
        refresh.release()
        await call
        assert.deepEqual([await verdictFor(there), backend.counts.refresh], [200, 1])
      })
    }
  }
})

describe('a process that is frozen until another has taken its refresh over', { concurrency: 4 }, () => {
  /** Each is sent between taking the lease and calling the backend. */
  const COMMANDS = {
    'takes the lease': /:lease:/,
    'looks for a successor': /:newest:/,
    'marks the token as being spent': /:line:.*:receipt:/s,
  }

  for (const storage of ['cookie', 'store']) {
    for (const [moment, command] of Object.entries(COMMANDS)) {
      test(`does not spend the token again, if frozen as it ${moment}, with storage '${storage}'`, async (t) => {
        const { backend, browser, instance, relay, there } = await startSignedIn(t, { storage, isExpired: true })
        const frozen = gate()
        let hasLease = false
        relay.onSend = (text) => {
          hasLease ||= text.includes(':lease:')
          if (!hasLease || !command.test(text)) return
          relay.onSend = undefined
          instance.pause()
          relay.delay = 100
          frozen.open()
        }
        const call = there.copy().fetch('/api/x')
        await frozen.opened
        await sleep(200)
        assert.equal(await verdictFor(browser), 200)
        relay.delay = 0
        instance.resume()
        assert.deepEqual([(await call).status, await verdictFor(browser), backend.counts.refresh], [200, 200, 1])
      })
    }

    test(`does not end the session over the refusal of its own, late call, with storage '${storage}'`, async (t) => {
      const { backend, browser, instance, there } = await startSignedIn(t, { storage, isExpired: true })
      const late = gate()
      const undo = backend.on('/auth/refresh', (_req, res) => late.open(res))
      const call = there.copy().fetch('/api/x')
      const response = await late.opened
      instance.pause()
      undo()
      assert.equal(await verdictFor(browser), 200)
      json(response, { message: 'Already used' }, 401)
      instance.resume()
      assert.deepEqual([(await call).status, await verdictFor(browser)], [200, 200])
    })
  }
})
