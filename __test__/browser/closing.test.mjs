// Tests end with their tabs in any state, and a tab that will not close holds up the whole run.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { closePage } from '../support/chromium.mjs'
import { listen } from '../support/index.mjs'
import { openProfile } from './profile.mjs'

const STATES = {
  'has just reloaded': (page) =>
    assert.rejects(
      page.evaluate(() => new Promise(() => location.reload())),
      /navigation/,
    ),
  'waits for a page that never comes': (page) =>
    Promise.all([
      page.waitForRequest('**/silent'),
      page.evaluate(() => void setTimeout(() => location.assign('/silent'))),
    ]),
}

describe('closePage', { timeout: 120_000 }, () => {
  for (const [state, reach] of Object.entries(STATES)) {
    test(`closes a tab that ${state}`, async (t) => {
      const server = await listen(
        (req, res) => req.url === '/silent' || res.setHeader('content-type', 'text/html').end(),
      )
      t.after(server.close)
      const { context, open } = await openProfile(t, server.url)
      for (let round = 0; round < 3; round++) {
        const page = await open('/')
        await reach(page)
        await closePage(page)
      }
      assert.equal(context.pages().length, 0)
    })
  }
})
