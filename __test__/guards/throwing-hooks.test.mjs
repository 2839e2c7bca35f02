import assert from 'node:assert/strict'
import { test } from 'node:test'
import { getMetrics } from 'next-gatehouse'
import { DOORS, assertError, captureLogs, setup, until } from '../support/index.mjs'
import { from, recordEvents } from './checkpoints.mjs'

const NO_TEXT = 'a value that cannot be shown as text'
const ODD_VALUES = [
  [Object.create(null), NO_TEXT],
  [{ toString: () => assert.fail('no text') }, NO_TEXT],
  [{ message: 'quota', code: 429 }, 'quota'],
  [Object.assign(new Error('odd stack'), { stack: ['a frame'] }), 'Error: odd stack'],
  [Symbol('odd'), 'Symbol(odd)'],
  [undefined, 'undefined'],
]

for (const door of DOORS) {
  test(`at the ${door} door, an audit logger may reject with any value`, async (t) => {
    const logs = captureLogs(t)
    for (const [at, [value, text]] of ODD_VALUES.entries()) {
      const { browser } = await setup(t, { door, config: { audit: { logger: () => Promise.reject(value) } } })
      await assertError(await browser.fetch('/api/notes'), 401, 'unauthenticated')
      const line = await until(() => logs.warn[at])
      assert.equal(line, `[gatehouse] \`audit.logger\` threw, which affects no request: ${text}`)
    }
  })

  test(`at the ${door} door, a hook that rejects with any value fails its request alone`, async (t) => {
    captureLogs(t)
    for (const [value] of ODD_VALUES) {
      const hook = () => Promise.reject(value)
      for (const config of [{ getToken: hook }, { proxy: { publicEndpoints: ['**'], transformResponse: hook } }]) {
        const { browser } = await setup(t, { door, config })
        await assertError(await browser.fetch('/api/notes'), 500, 'internal')
      }
    }
  })

  test(`at the ${door} door, a hook that throws is logged by its option's name`, async (t) => {
    const logs = captureLogs(t)
    const { browser } = await setup(t, { door, config: { rateLimit: { max: 10, key: () => assert.fail('no key') } } })
    await assertError(await browser.fetch('/api/notes'), 500, 'internal')
    await until(() => logs.error.length === 2)
    for (const line of logs.error) assert.match(line, /`rateLimit\.key` hook/)
  })

  test(`at the ${door} door, a 500 from transformResponse is audited and counted`, async (t) => {
    captureLogs(t)
    const { audit, only } = recordEvents()
    const onError = t.mock.fn()
    const proxy = { transformResponse: () => assert.fail('may quote a token') }
    const { browser, config } = await setup(t, {
      door,
      login: 'demo',
      config: { audit, onError, proxy, trustProxy: 1 },
    })
    await assertError(await browser.post('/api/notes?secret=1', {}, from('192.0.2.7')), 500, 'internal')

    const { timestamp: _, ...event } = await only('error')
    assert.deepEqual(event, {
      type: 'error',
      ip: '192.0.2.7',
      userId: null,
      method: 'POST',
      path: '/api/notes',
      success: false,
      metadata: { code: 'internal', message: 'The `transformResponse` hook threw.' },
    })
    assert.equal(getMetrics(config).errors, 1)
    assert.equal(onError.mock.callCount(), 1)
  })
}
