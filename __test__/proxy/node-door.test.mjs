import assert from 'node:assert/strict'
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { describe, test } from 'node:test'
import express from 'express'
import { assertError, listen, setup, SOCKET_DOORS, until } from '../support/index.mjs'
import { TOGETHER } from '../support/suite.mjs'

for (const name of SOCKET_DOORS) {
  describe(`what a socket allows, at the ${name} door`, TOGETHER, () => {
    const start = (t, config) => setup(t, { door: name, login: 'demo', config })

    test('the target arrives byte for byte', async (t) => {
      const { browser } = await start(t)
      const targets = [
        '/x?z',
        '/x?a=%20&b=+&a=2',
        '/x?',
        "/x?q='a'&f[b]={c}|d",
        '/a//b/',
        '/%7euser/%2f',
        '/x?next=../y',
        '/5%',
      ]
      for (const target of targets) assert.equal((await browser.json(`/api${target}`)).target, target)
    })

    test('a plain dot segment is a 400', async (t) => {
      const { backend, browser } = await start(t)
      for (const path of ['x/../y', '../y', 'x/./y', 'x/%2e%2E/y', 'x\\..\\y', 'x/..', 'x/..;/y']) {
        await assertError(await browser.fetch(`/api/${path}`), 400, 'bad_request')
      }
      assert.equal(backend.counts.echo, 0)
    })

    test('TRACE, which would echo the token, is not forwarded', async (t) => {
      const { backend, browser, door } = await start(t)
      const trace = http.request(`${door.origin}/api/x`, {
        method: 'TRACE',
        headers: { cookie: browser.cookieHeader() },
      })
      const [response] = await once(trace.end(), 'response')
      assert.deepEqual([response.resume().statusCode, backend.counts.echo], [405, 0])
    })

    test('a large answer keeps its length and its bytes, even in an encoding we do not know', async (t) => {
      const { backend, browser } = await start(t)
      const bytes = Buffer.alloc(500_000, 'z')
      const headers = { 'content-length': '500000', 'content-encoding': 'novel' }
      backend.on('/x', (_req, res) => res.writeHead(200, headers).end(bytes))
      const response = await browser.fetch('/api/x', { headers: { 'accept-encoding': 'novel' } })
      for (const [name, value] of Object.entries(headers)) assert.equal(response.headers.get(name), value)
      assert.ok(bytes.equals(Buffer.from(await response.arrayBuffer())))
    })

    test("routes.addresses is judged by the socket's peer, whatever the client claims", async (t) => {
      const addresses = { '/api/local': ['127.0.0.0/8'], '/api/office': ['203.0.113.0/24'] }
      const { browser } = await start(t, { routes: { addresses } })
      const headers = { 'x-forwarded-for': '203.0.113.9' }
      assert.equal((await browser.fetch('/api/local', { headers })).status, 200)
      await assertError(await browser.fetch('/api/office', { headers }), 403, 'forbidden')
    })

    test('a connection stays usable after an upload that was refused unread', async (t) => {
      const { browser } = await start(t)
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
      t.after(() => agent.destroy())
      const init = { method: 'POST', body: Buffer.alloc(300_000), headers: { cookie: null }, agent }
      await assertError(await browser.fetch('/api/x', init), 401, 'unauthenticated')
      assert.equal((await browser.json('/api/x', { agent })).user, 'demo')
    })

    test('an answer that breaks off ends in a reset over HTTP/1.0, where a close would mean that it is whole', async (t) => {
      for (const proxy of [{}, { transformResponse: (response) => response }]) {
        const { backend, browser, door } = await start(t, { proxy })
        const socket = net.connect(new URL(door.origin).port, '127.0.0.1')
        backend.on(
          '/x',
          (_req, res) => res.write('half') && socket.once('data', () => setTimeout(() => res.destroy(), 100)),
        )
        socket.write(`GET /api/x HTTP/1.0\r\nhost: localhost\r\ncookie: ${browser.cookieHeader()}\r\n\r\n`)
        await assert.rejects(once(socket, 'close'), { code: 'ECONNRESET' })
      }
    })

    test('a body cut short of its stated length is never delivered as complete', async (t) => {
      const { backend, browser, door } = await start(t)
      const socket = net.connect(new URL(door.origin).port, '127.0.0.1').resume()
      socket.end(
        `POST /api/x HTTP/1.1\r\nhost: localhost\r\ncookie: ${browser.cookieHeader()}\r\ncontent-length: 100\r\n\r\nshort`,
      )
      await once(socket, 'close')
      await browser.json('/api/after')
      assert.deepEqual(
        backend.callsTo('/x').filter((call) => call.body),
        [],
      )
    })
  })
}

describe('what only the node door can do', TOGETHER, () => {
  const start = (t, config) => setup(t, { door: 'node', login: 'demo', config })

  async function serve(t, browser, listener) {
    const server = await listen(listener)
    t.after(server.close)
    return browser.via(server.url)
  }

  test('a client that leaves with pipelined calls waiting cancels them all', async (t) => {
    const { backend, browser, door } = await start(t)
    let open = 0
    backend.on('/x', (_req, res) => {
      open++
      res
        .on('close', () => open--)
        .writeHead(200, { 'content-type': 'text/event-stream' })
        .flushHeaders()
    })
    const socket = net.connect(new URL(door.origin).port, '127.0.0.1')
    socket.write(`GET /api/x HTTP/1.1\r\nhost: localhost\r\ncookie: ${browser.cookieHeader()}\r\n\r\n`.repeat(3))
    await until(() => open === 3)
    socket.destroy()
    await until(() => open === 0)
  })

  test('as Express middleware it passes on what lies outside the mount, body unread', async (t) => {
    const { browser, door } = await start(t)
    const app = express().use(door.handler)
    app.post('/page', express.json(), (req, res) => res.json(req.body))
    const visitor = await serve(t, browser, app)
    assert.deepEqual(await visitor.json('/page', { method: 'POST', json: { a: 1 } }), { a: 1 })
    assert.equal((await visitor.json('/api/x')).user, 'demo')
  })

  test('it works under an Express path, and keeps a cookie set before it', async (t) => {
    const { browser, door } = await start(t)
    const app = express()
    app.use((_req, res, next) => res.cookie('earlier', '1') && next()).use('/api', door.handler)
    const visitor = await serve(t, browser, app)
    await visitor.login('admin')
    assert.deepEqual([(await visitor.json('/api/x')).user, visitor.cookies.get('earlier')], ['admin', '1'])
  })

  test('a body that a parser has read is restored, or refused if it would lose something', async (t) => {
    const { browser, door } = await start(t)
    const visitor = await serve(t, browser, express().use(express.json(), door.handler))
    const post = (body) =>
      visitor.fetch('/api/x', { method: 'POST', body, headers: { 'content-type': 'application/json' } })
    assert.equal((await (await post('{ "a": 1 }')).json()).body, '{"a":1}')
    assert.match(await assertError(await post('{"id":12345678901234567890}'), 500, 'misconfigured'), /bodyParser/)
  })

  test('a client that left before the handler ran holds no backend call open', async (t) => {
    const { backend, browser, door } = await start(t)
    const controller = new AbortController()
    let [open, handled] = [0, false]
    backend.on('/x', (_req, res) => {
      open++
      res
        .on('close', () => open--)
        .writeHead(200)
        .flushHeaders()
    })
    const visitor = await serve(t, browser, async (req, res) => {
      controller.abort()
      await once(res, 'close')
      door.handler(req, res)
      handled = true
    })
    await assert.rejects(visitor.fetch('/api/x', { signal: controller.signal }))
    await until(() => handled)
    await browser.json('/api/after')
    await until(() => open === 0)
  })
})

test('a file name in UTF-8 arrives byte for byte, whole or streamed, with a hook or without', async (t) => {
  const disposition = Buffer.from('attachment; filename="日本 Grüße.txt"').toString('latin1')
  for (const [door, proxy] of [
    ...SOCKET_DOORS.map((name) => [name, {}]),
    ['node', { transformResponse: (response) => response }],
  ]) {
    const { backend, browser } = await setup(t, { door, login: 'demo', config: { proxy } })
    for (const size of [2, 200_000]) {
      const head = `HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: ${size}\r\ncontent-disposition: ${disposition}\r\n\r\n`
      backend.on('/file', (_req, res) => res.socket.end(head + 'x'.repeat(size), 'latin1'))
      const response = await browser.fetch('/api/file')
      assert.deepEqual(
        [response.headers.get('content-disposition'), (await response.text()).length],
        [disposition, size],
      )
    }
  }
})

test('a small body that stalls holds up no refusal', { timeout: 60_000 }, async (t) => {
  const { browser } = await setup(t, { door: 'node' })
  const body = new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from('{')) })
  assert.equal(
    (await browser.fetch('/api/notes', { method: 'POST', headers: { 'content-length': '9' }, body })).status,
    401,
  )
})
