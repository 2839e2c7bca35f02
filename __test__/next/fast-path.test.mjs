import assert from 'node:assert/strict'
import { hasSubscribers } from 'node:diagnostics_channel'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { enableFastPath } from 'next-gatehouse/node'
import { createSessionCookie } from 'next-gatehouse/testing'
import { WebSocket, WebSocketServer } from 'ws'
import { assertError, captureLogs, PASSWORD, SECRET, send, until } from '../support/index.mjs'
import { answeredBy, mainApp, serve } from './apps.mjs'

const OWN = {
  '/api/webhook': 'the webhook',
  '/api/webhook?a=1': 'the webhook',
  '/api/items/7': 'an item',
  '/api/plain': 'a pages route',
  '/api/notice.txt': 'a public file\n',
  '/api/notice%2Etxt': 'a public file\n',
}
let app, site, browser

before(async () => {
  app = await mainApp()
  site = await serve(app, { fastPath: {} })
  browser = await site.signIn()
})
after(() => site?.close())

/** Opens a WebSocket to a backend that echoes, and checks that it does. */
async function echoSocket({ backend, server }, cookie) {
  const sockets = new WebSocketServer({ server: backend.server })
  sockets.on('connection', (socket, req) => socket.on('message', (text) => socket.send(`${text} ${req.url}`)))
  const socket = new WebSocket(`${server.url}/api/live`, { headers: { cookie, origin: server.url } })
  await once(socket, 'open')
  socket.send('hello')
  assert.equal(String((await once(socket, 'message'))[0]), 'hello /live')
  return socket
}

test('the target arrives byte for byte', async () => {
  const target = '/a%2Fb/c%20d/?z&b=%20&a=1&b=2'
  assert.equal((await browser.json(`/api${target}`)).target, target)
})

test("the app's own routes and public files are never shadowed", async () => {
  for (const [path, text] of Object.entries(OWN)) assert.equal(await (await browser.fetch(path)).text(), text, path)
  assert.equal((await browser.fetch('/api/webhook/')).status, 308)
  assert.equal((await browser.json('/api/node/notes')).target, '/notes')
  for (const path of ['/api/webhooks', '/api/webhook/more', '/api/items', '/api/items/7/parts', '/api/notice']) {
    assert.equal(await answeredBy(browser, path), 'fast path', path)
  }
})

test('paths that Next would tidy, refuse or route elsewhere are left to it', async () => {
  const statuses = { '/api/': 308, '/apiary': 404, '/api//notes': 308, '/api/a\\b': 308, '/api/%E0%A4': 400 }
  for (const [path, status] of Object.entries(statuses)) {
    const response = await browser.fetch(path)
    assert.equal(response.headers.get('x-gatehouse-error'), null, path)
    assert.equal(response.status, status, path)
  }
  assert.equal(await (await browser.fetch('/api/x/../webhook')).text(), 'the webhook')
})

test('a matcher, a redirect and a rewrite still run, and the log says so once for each', async () => {
  for (const path of ['/api/covered/1', '/api/covered/2', '/api/%63overed/3']) {
    assert.equal(await answeredBy(browser, path), 'route handler', path)
  }
  for (const path of ['/api/moved', '/api/MOVED']) assert.equal((await browser.fetch(path)).status, 307)
  for (const path of ['/api/early', '/api/late/1'])
    assert.equal(await (await browser.fetch(path)).text(), 'the webhook')

  await site.server.waitForLog(/the rewrite \/api\/late/)
  assert.deepEqual(
    [...site.server.log().matchAll(/that (.*) covers.*skipMiddleware/g)].map((match) => match[1]),
    [
      'the middleware matcher /api/covered/:path*',
      'the redirect /api/moved',
      'the rewrite /api/early',
      'the rewrite /api/late/:rest*',
    ],
  )
})

test("skipMiddleware takes those paths too, but not the app's own routes, and `routes` still apply", async (t) => {
  const routes = { roles: { '/api/covered/admin': ['admin'] } }
  const bold = await serve(app, { fastPath: { skipMiddleware: true }, config: { routes } })
  t.after(bold.close)
  const member = await bold.signIn()
  for (const path of ['/api/covered/1', '/api/moved', '/api/early'])
    assert.equal(await answeredBy(member, path), 'fast path')
  assert.equal(await (await member.fetch('/api/webhook')).text(), 'the webhook')
  await assertError(await member.fetch('/api/covered/admin'), 403, 'forbidden')
  assert.doesNotMatch(bold.server.log(), /fast path/)
})

test('from the first request on, X-Forwarded-For escapes no limit, and the backend is told the real address', async (t) => {
  const config = { rateLimit: { max: 3, window: '1h' } }
  const limited = await serve(app, { fastPath: {}, config, env: { SLOW_START: '1' } })
  t.after(limited.close)
  const client = limited.visitor()
  const claiming = (last) => ({ headers: { 'x-forwarded-for': `192.0.2.${last}` } })
  const login = await client.post('/api/auth/login', { username: 'demo', password: PASSWORD }, claiming(1))
  const statuses = [login.status]
  for (const last of [2, 3, 4]) statuses.push((await client.fetch('/api/notes', claiming(last))).status)
  assert.deepEqual(statuses, [200, 200, 200, 429])
  assert.deepEqual(
    limited.backend.requests.map(({ headers }) => headers['x-forwarded-for']),
    ['127.0.0.1', '127.0.0.1', '127.0.0.1'],
  )
})

test('a WebSocket may be the very first request, and shutdown closes it and lets a call finish', async (t) => {
  const fresh = await serve(app, { fastPath: {} })
  t.after(fresh.close)
  const cookie = createSessionCookie(
    { baseUrl: fresh.backend.url, secret: SECRET },
    { user: { id: 'demo' }, accessToken: 'opaque' },
  )
  const closed = once(await echoSocket(fresh, cookie), 'close')

  const held = fresh.backend.hold('/slow')
  const call = send(fresh.server.url, '/api/slow', { headers: { cookie, connection: 'close' } })
  await held.reached
  const stopped = fresh.server.stop()
  await closed
  held.release()
  const response = await call
  assert.deepEqual([response.headers.has('x-door'), (await response.json()).token], [false, 'opaque'])
  assert.notEqual(await stopped, 'SIGKILL')
})

test('with no catch-all at the mount, or a bad configuration, it steps aside and says why', async (t) => {
  const elsewhere = await serve(app, { fastPath: {}, config: { proxy: { mount: '/gateway' } } })
  t.after(elsewhere.close)
  assert.equal((await elsewhere.visitor().fetch('/gateway/auth/session')).status, 404)
  await elsewhere.server.waitForLog(/fast path is off.*no catch-all route for \/gateway/)

  const broken = await serve(app, { fastPath: {}, config: { secret: 'short' } })
  t.after(broken.close)
  await assertError(await broken.visitor().fetch('/api/notes'), 500, 'misconfigured')
  await broken.server.waitForLog(/fast path is off.*secret/)
})

test("outside Next's own server it does nothing", (t) => {
  const logs = captureLogs(t)
  enableFastPath({})
  assert.deepEqual([hasSubscribers('http.server.request.start'), logs.all], [false, []])
})

test('under next dev it follows the source files, and the hot-reload socket still works', async (t) => {
  const source = await mainApp({ name: 'next-dev', build: false })
  const dev = await serve(source, { command: 'dev', fastPath: { ownConnections: true } })
  const [added, proxy] = [join(source.dir, 'app/api/added'), join(source.dir, 'proxy.js')]
  const original = fs.readFileSync(proxy, 'utf8')
  t.after(async () => {
    await dev.close()
    fs.rmSync(added, { recursive: true, force: true })
    fs.writeFileSync(proxy, original)
  })
  const member = await dev.signIn()
  assert.equal(await answeredBy(member, '/api/added'), 'fast path')
  await dev.server.waitForLog(/`ownConnections` is off, and the ordinary fast path serves: .*next dev/)
  for (const [path, text] of Object.entries(OWN)) assert.equal(await (await member.fetch(path)).text(), text, path)
  assert.equal(await answeredBy(member, '/api/covered/1'), 'route handler')
  assert.equal((await member.fetch('/api/moved')).status, 307)

  const reload = new WebSocket(`${dev.server.url}/_next/hmr`)
  await once(reload, 'message')
  reload.close()
  ;(await echoSocket(dev, member.cookieHeader())).close()

  fs.mkdirSync(added)
  fs.writeFileSync(join(added, 'route.js'), "export const GET = () => new Response('added')")
  await until(async () => (await (await member.fetch('/api/added')).text()) === 'added', { timeout: 60_000 })
  fs.writeFileSync(proxy, original.replace('/api/covered', '/api/notes'))
  assert.equal(await answeredBy(member, '/api/notes'), 'route handler')
  assert.equal(await answeredBy(member, '/api/covered/1'), 'fast path')
})
