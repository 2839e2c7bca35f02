import assert from 'node:assert/strict'
import { once } from 'node:events'
import http from 'node:http'
import { after, before, test } from 'node:test'
import { WebSocket, WebSocketServer } from 'ws'
import { ON_UNIX } from '../server/wire.mjs'
import { until } from '../support/index.mjs'
import { answeredBy, mainApp, open, PAGE, redirected, ROUTES, serve } from './apps.mjs'

const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
let site, browser

before(async () => {
  site = await serve(await mainApp(), { fastPath: { ownConnections: true }, config: { routes: ROUTES } })
  browser = await site.signIn()
})
after(() => site?.close())

test('pages, routes, files, rules and calls all work over one connection', ON_UNIX, async () => {
  const text = async (path) => (await browser.fetch(path, { agent })).text()
  const answers = { '/api/webhook': 'the webhook', '/api/plain': 'a pages route', '/api/early': 'the webhook' }
  for (const [path, expected] of Object.entries({ ...answers, '/api/notice%2Etxt': 'a public file\n' })) {
    assert.equal(await text(path), expected, path)
    assert.equal(JSON.parse(await text('/api/notes')).user, 'demo')
  }
  assert.equal(await answeredBy(browser, '/api/covered/1'), 'route handler')
  assert.equal((await browser.fetch('/api/moved')).status, 307)
  assert.equal((await browser.fetch('/guarded/static', PAGE)).status, 200)
  assert.equal(redirected(await site.visitor().fetch('/guarded/static', PAGE))[0], '/login')
  assert.doesNotMatch(site.server.log(), /is off/)
})

test("a page streams, and Next is told the client's address", ON_UNIX, async () => {
  const held = site.backend.hold('/streamed')
  const response = await browser.fetch('/streamed', PAGE)
  let html = ''
  const read = (async () => {
    for await (const chunk of response.body) html += Buffer.from(chunk)
  })()
  await until(() => html.includes('Waiting'))
  assert.doesNotMatch(html, /id="late"/)
  held.release()
  await read
  assert.match(html, /id="late"/)
  assert.equal(await open(browser, '/streamed', 'address'), '127.0.0.1')
})

test('a call is answered while a page keeps JavaScript busy', ON_UNIX, async () => {
  const order = []
  const page = browser.fetch('/streamed?block=3000', PAGE).then((response) => order.push('page') && response.text())
  await site.server.waitForLog(/blocking/)
  order.push((await browser.json('/api/notes')).user)
  await page
  assert.deepEqual(order, ['demo', 'page'])
})

test('SIGTERM closes a WebSocket and an idle connection, and lets a call and a page finish', ON_UNIX, async () => {
  const { backend, server } = site
  new WebSocketServer({ server: backend.server }).on('connection', (socket) => socket.on('error', () => {}))
  const socket = new WebSocket(`${server.url}/api/live`, {
    headers: { cookie: browser.cookieHeader(), origin: server.url },
  })
  await once(socket, 'open')
  const held = [backend.hold('/slow'), backend.hold('/streamed')]
  const [call, page] = [browser.fetch('/api/slow'), browser.fetch('/streamed', PAGE)]
  await Promise.all(held.map(({ reached }) => reached))
  const stopped = server.stop()
  await once(socket, 'close')
  for (const { release } of held) release()
  assert.deepEqual([(await (await call).json()).user, (await call).headers.get('connection')], ['demo', 'close'])
  assert.match(await (await page).text(), /id="late"/)
  assert.equal(await stopped, 143)
})
