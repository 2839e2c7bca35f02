// A Request follows its caller's signal only while something holds that Request.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { DOORS, gate, setup, sleep, until } from '../support/index.mjs'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

const HOOKS = {
  'no hook': {},
  'a hook that makes a new request': { transformRequest: (request) => new Request(request) },
}

for (const door of DOORS) {
  for (const [name, hooks] of Object.entries(HOOKS)) {
    test(`a caller who leaves after a garbage collection ends the call: ${door} door, ${name}`, async (t) => {
      const config = { proxy: { timeout: '5m', ...hooks } }
      const { backend, browser } = await setup(t, { door, login: 'demo', config })
      const [leaving, reached] = [new AbortController(), gate()]
      let isClosed = false
      backend.on('/held', (_req, res) => {
        res.on('close', () => (isClosed = true))
        reached.open()
      })
      const answer = browser.post('/api/held', {}, { signal: leaving.signal }).catch(() => {})
      await reached.opened
      collectGarbage()
      await sleep(50)
      assert.equal(isClosed, false)

      leaving.abort()
      await until(() => isClosed)
      await answer
    })
  }
}
