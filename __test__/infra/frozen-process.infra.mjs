// A serverless host freezes a process between requests, whatever it has under way.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { expire } from '../sessions/fleet.mjs'
import { gate, setup, sleep, startInstance, startRedis, until } from '../support/index.mjs'
import { startRelay } from '../support/relay.mjs'

const FROZEN_FOR = 6000

/** What the process is sending as it is frozen. It makes the trial read and write only after an interruption. */
const MOMENTS = {
  'between heartbeats': { command: /XRANGE/, after: 250 },
  'during a heartbeat': { command: /XRANGE/ },
  'during a trial read': { command: /GET.*:probe/s, isInterrupted: true },
  'during a trial write': { command: /XADD.*:probe/s, isInterrupted: true },
}

for (const isForgotten of [true, false]) {
  describe(
    `a frozen process whose connection to Redis is ${isForgotten ? 'forgotten by a firewall' : 'kept'}`,
    { concurrency: 4 },
    () => {
      for (const [moment, { command, after = 0, isInterrupted }] of Object.entries(MOMENTS)) {
        test(`fails no call, and reports no outage, when frozen ${moment}`, async (t) => {
          const redis = await startRedis()
          t.after(redis.close)
          const relay = await startRelay(redis.port)
          t.after(relay.close)
          const { browser, config } = await setup(t, {
            config: { store: { redis: relay.url }, session: { storage: 'store' } },
          })
          const instance = await startInstance(config)
          t.after(instance.close)
          const there = browser.via(instance)
          await there.login()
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
          await sleep(FROZEN_FOR)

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
    },
  )
}

describe('a process that is frozen past the time limit of a refresh', { concurrency: 3 }, () => {
  for (const [place, storage] of [
    ['memory', 'cookie'],
    ['Redis', 'cookie'],
    ['Redis', 'store'],
  ]) {
    test(`still takes the answer, with ${place} and storage '${storage}'`, async (t) => {
      const redis = place === 'Redis' ? await startRedis() : undefined
      t.after(() => redis?.close())
      const { backend, browser, config } = await setup(t, {
        config: { store: redis?.store, session: { storage }, proxy: { timeout: '1s' } },
        backend: { expiresIn: 1 },
      })
      const instance = await startInstance(config)
      t.after(instance.close)
      const there = browser.via(instance)
      await there.login()
      await expire(backend)

      const refresh = backend.hold('/auth/refresh')
      const call = there.fetch('/api/x')
      await refresh.reached
      instance.pause()
      await sleep(FROZEN_FOR)
      instance.resume()
      // A host that freezes a whole machine drops its packets, so the answer comes when it is sent again.
      await sleep(100)
      refresh.release()
      await call

      const isVerdict = (response) => response.status !== 503 && response
      const response = await until(() => there.fetch('/api/x').then(isVerdict), { every: 100 })
      assert.deepEqual([response.status, backend.counts.refresh], [200, 1])
    })
  }
})
