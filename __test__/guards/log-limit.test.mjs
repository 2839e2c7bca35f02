import assert from 'node:assert/strict'
import { test } from 'node:test'
import { DOORS, captureLogs, setup, until } from '../support/index.mjs'

const FLOOD = 70
const reporterDown = () => assert.fail('reporter down')
let now = 0

/** An app whose `/api/broken` fails, in a second of its own that lasts until `now` is changed. */
async function start(t, door, options = {}) {
  now += 1000
  t.mock.method(performance, 'now', () => now)
  const logs = captureLogs(t, { limited: true })
  const onError = t.mock.fn(options.onError)
  const { backend, browser } = await setup(t, { door, login: 'demo', config: { onError } })
  backend.on('/broken', (_req, res) => res.destroy())
  async function fail(times) {
    const expected = onError.mock.callCount() + times
    for (let count = 0; count < times; count++) assert.equal((await browser.post('/api/broken', {})).status, 502)
    await until(() => onError.mock.callCount() === expected, { what: 'an onError for each failure' })
  }
  return { logs, backend, browser, fail }
}

for (const door of DOORS) {
  test(`at the ${door} door, the log takes 50 errors in a second, and says once that it leaves out the rest`, async (t) => {
    const { logs, fail } = await start(t, door)
    await fail(50)
    assert.equal(logs.error.filter((line) => line.includes('backend_unreachable')).length, 50)
    assert.equal(logs.error.length, 50)

    await fail(FLOOD - 50)
    assert.deepEqual(logs.error.slice(50), ['[gatehouse] More than 50 errors in one second: the rest are left out.'])

    now += 1000
    await fail(1)
    assert.match(logs.error.slice(51).join('\n'), /^.*backend_unreachable.*$/)
  })

  test(`at the ${door} door, a flood of errors and warnings does not cost a warning that is given only once`, async (t) => {
    const { logs, backend, browser, fail } = await start(t, door, { onError: reporterDown })
    await fail(FLOOD)
    backend.on('/auth/login', (_req, res) => res.writeHead(404).end())
    await browser.login()
    await until(() => logs.warn.length > 51, { what: 'the warning' })
    assert.match(logs.warn[51], /answered a login with 404/)
  })

  test(`at the ${door} door, warnings have the same limit, and take nothing from errors`, async (t) => {
    const { logs, fail } = await start(t, door, { onError: reporterDown })
    await fail(FLOOD)
    await until(() => logs.warn.length > 50, { what: 'the warnings' })
    assert.deepEqual(logs.warn.slice(50), ['[gatehouse] More than 50 warnings in one second: the rest are left out.'])
    assert.equal(logs.error.length, 51)
  })
}
