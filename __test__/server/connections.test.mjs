import assert from 'node:assert/strict'
import { once } from 'node:events'
import https from 'node:https'
import net from 'node:net'
import { describe, test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { WebSocket, WebSocketServer } from 'ws'
import { drain, levelOf, MIB, source } from '../support/flow.mjs'
import { createCertificates, gate, listen, SECRET, send, until } from '../support/index.mjs'
import { ownConnectionsOf } from '../support/own-connections.mjs'
import { TOGETHER } from '../support/suite.mjs'
import { ask, echo, get, ON_UNIX, startApp, statusesIn } from './wire.mjs'

const post = (target, more) => `POST ${target} HTTP/1.1\r\nhost: localhost\r\n${more}\r\n`
const UPGRADE = 'connection: upgrade\r\nupgrade: websocket\r\n'
const bodiesIn = (text) => text.match(/\{.*?\}/g)?.map((each) => JSON.parse(each)) ?? []

/** A listener that starts an answer and never ends it. `open` counts those whose client is still there. */
function endless() {
  const listener = (_request, response) => {
    listener.open++
    response.on('close', () => listener.open--).writeHead(200, { 'content-type': 'text/event-stream' })
    response.write('data: first\n\n')
  }
  listener.open = 0
  return listener
}

// Each runs on Node's own server too, so that what it expects is what Node does.
for (const [who, isOwned, path] of [
  ['Node alone', false, '/page'],
  ['own connections, for a page', true, '/page'],
  ['own connections, for the proxy', true, '/api/x'],
]) {
  describe(who, { ...TOGETHER, ...ON_UNIX }, () => {
    const start = (t, { listener, ...options } = {}) =>
      startApp(t, { isOwned, backend: listener, pages: listener, ...options })

    test('a head that stalls gets 408, and one that trickles or never comes is not waited for either', async (t) => {
      const app = await start(t, { settings: { headersTimeout: 400 } })
      const [stalled, trickling, silent] = [app.connect(), app.connect(), app.connect()]
      for (const socket of [stalled, trickling]) socket.write(`GET ${path} HTTP/1.1\r\nx-more: `)
      const drip = setInterval(() => trickling.write('x'), 50)
      t.after(() => clearInterval(drip))
      assert.deepEqual(statusesIn(await stalled.ended), [408])
      await Promise.all([trickling.ended, silent.ended])
    })

    test('a body that is slow gets 408, and an answer may take longer', async (t) => {
      const listener = (request, response) => setTimeout(() => echo(request, response), 2000)
      const app = await start(t, { listener, settings: { headersTimeout: 1000, requestTimeout: 1000 } })
      const slow = app.connect()
      slow.write(`${post(path, 'content-length: 9\r\n')}half`)
      assert.deepEqual(statusesIn(await ask(app.connect(), get(path))), [200])
      assert.deepEqual(statusesIn(await slow.ended), [408])
    })

    test('an idle connection is closed, and not before the time that it was told', async (t) => {
      const app = await start(t, { settings: { keepAliveTimeout: 1000 } })
      const [socket, began] = [app.connect(), performance.now()]
      assert.match(await ask(socket, get(path)), /keep-alive: timeout=1\r\n/i)
      assert.deepEqual(statusesIn(await socket.ended), [200])
      assert.ok(performance.now() - began >= 990)
    })

    test("headers over the server's limit get 431", async (t) => {
      const app = await start(t, { settings: { maxHeaderSize: 2000 } })
      const socket = app.connect()
      await ask(socket, get(path, `x-pad: ${'x'.repeat(1900)}\r\n`))
      socket.write(`GET ${path} HTTP/1.1\r\nx-pad: ${'x'.repeat(2100)}`)
      assert.deepEqual(statusesIn(await socket.ended), [200, 431])
    })

    test('Expect is met before the body is sent, and an unknown one gets 417', async (t) => {
      const socket = (await start(t)).connect()
      await ask(socket, post(path, 'content-length: 4\r\nexpect: 100-continue\r\n'), /^HTTP\/1.1 100 Continue\r\n\r\n$/)
      assert.equal(bodiesIn(await ask(socket, 'body'))[0].body, 'body')
      assert.deepEqual(statusesIn(await ask(socket, get(path, 'expect: more\r\n'), /\r\n\r\n/)), [417])
    })

    test('a bad chunk gets 400, and what follows it is not read', async (t) => {
      const socket = (await start(t)).connect()
      socket.write(`${post(path, 'transfer-encoding: chunked\r\n')}1\r\nxy\r\n0\r\n\r\n${get(path)}`)
      assert.deepEqual(statusesIn(await socket.ended), [400])
    })

    test('HTTP/1.0 gets no chunks, and stays open only if it asks and the length is known', async (t) => {
      const listener = ({ url }, response) => {
        if (url.endsWith('sized')) return response.writeHead(200, { 'content-length': 2 }).end('{}')
        response.write('one, ')
        setTimeout(() => response.end('two'), 50)
      }
      const socket = (await start(t, { listener })).connect()
      const request = (query) => `GET ${path}?${query} HTTP/1.0\r\nconnection: keep-alive\r\n\r\n`
      assert.match(await ask(socket, request('sized')), /connection: keep-alive/i)
      socket.write(request('streamed'))
      assert.match(await socket.ended, /\r\n\r\none, two$/)
    })

    test('a client that closes its sending side has left', async (t) => {
      const listener = endless()
      const socket = (await start(t, { listener })).connect()
      await ask(socket, get(path), /first/)
      socket.end()
      await socket.ended
      await until(() => listener.open === 0)
    })

    test('a client that resets its connection cancels the answer', async (t) => {
      const listener = endless()
      const socket = (await start(t, { listener })).connect()
      await ask(socket, get(path), /first/)
      socket.resetAndDestroy()
      await until(() => listener.open === 0)
    })

    test('an answer that breaks off does not pass for a whole one', async (t) => {
      const begun = gate()
      const listener = (_request, response) => response.write('half') && begun.opened.then(() => response.destroy())
      const response = await send((await start(t, { listener })).url, path)
      begun.open()
      await assert.rejects(response.text())
    })

    test('an answer sent before the upload was read leaves the connection usable', async (t) => {
      const listener = (_request, response) => response.end('{}')
      const socket = (await start(t, { listener })).connect()
      await ask(socket, post(path, `content-length: ${3 * MIB}\r\n`) + 'x'.repeat(3 * MIB))
      assert.deepEqual(statusesIn(await ask(socket, get(path))), [200])
    })

    test('so does one from a handler that stopped reading halfway', async (t) => {
      const listener = (request, response) =>
        request.method === 'GET'
          ? response.end('{}')
          : request.once('data', () => request.pause() && response.end('{}'))
      const socket = (
        await start(t, { listener, config: { proxy: { publicEndpoints: ['**'], timeout: '1s' } } })
      ).connect()
      await ask(socket, `${post(path, 'content-length: 2000\r\n')}${'x'.repeat(1000)}`)
      assert.deepEqual(statusesIn(await ask(socket, 'x'.repeat(1000) + get(path))), [200])
    })

    test('an empty line after a body begins no request, and junk is refused at once', async (t) => {
      const app = await start(t, { settings: { keepAliveTimeout: 100, headersTimeout: 290_000 } })
      const [tidy, junk] = [app.connect(), app.connect()]
      tidy.write(`${post(path, 'content-length: 1\r\n')}a\r\n`)
      junk.write('hello there')
      assert.deepEqual([statusesIn(await tidy.ended), statusesIn(await junk.ended)], [[200], [400]])
    })

    test('trailers over 16 KiB get 431', async (t) => {
      const socket = (await start(t)).connect()
      socket.write(
        `${post(path, 'transfer-encoding: chunked\r\n')}0\r\n${`x-pad: ${'x'.repeat(9000)}\r\n`.repeat(2)}\r\n`,
      )
      assert.deepEqual(statusesIn(await socket.ended), [431])
    })

    test('each direction is held back while its reader does not read', async (t) => {
      const [up, down, reading] = [source(64 * MIB), source(64 * MIB), gate()]
      async function listener(request, response) {
        if (request.method === 'GET') return down.pipeTo(response)
        await reading.opened
        response.end(String(await drain(request)))
      }
      const { url } = await start(t, { listener })
      const [upload, download] = [send(url, path, { method: 'POST', body: up.stream() }), await send(url, path)]
      for (const flow of [up, down]) assert.ok((await levelOf(() => flow.sent)) < 40 * MIB, `${flow.sent} were taken`)
      reading.open()
      assert.deepEqual([await (await upload).json(), await drain(download.body)], [64 * MIB, 64 * MIB])
    })

    test('closing the server ends idle connections, and waits for an answer under way', async (t) => {
      const [reached, release] = [gate(), gate()]
      async function listener(request, response) {
        if (request.url.endsWith('slow')) await (reached.open(), release.opened)
        echo(request, response)
      }
      const app = await start(t, { listener, settings: { keepAliveTimeout: 600_000 } })
      const [idle, busy] = [app.connect(), app.connect()]
      await ask(idle, get(path))
      busy.write(get(`${path}?slow`, 'connection: close\r\n'))
      await reached.opened
      let isClosed = false
      app.server.close(() => (isClosed = true))
      await idle.ended
      await until(() =>
        send(app.url, path).then(
          () => false,
          (error) => error.code === 'ECONNREFUSED',
        ),
      )
      assert.equal(isClosed, false)
      release.open()
      assert.deepEqual(statusesIn(await busy.ended), [200])
      await until(() => isClosed)
    })
  })
}

describe('own connections', { ...TOGETHER, ...ON_UNIX }, () => {
  test('pipelined calls and pages are answered in order, and Node hears only the pages', async (t) => {
    const slowly = (request, response) => setTimeout(() => echo(request, response), 30)
    const app = await startApp(t, { pages: slowly })
    const socket = app.connect()
    const chunked = '2;a=b\r\nab\r\n1\r\nc\r\n0\r\nx-sum: 1\r\n\r\n'
    const withBodies = (target) =>
      `${post(target, 'content-length: 2\r\n')}hi${post(target, 'transfer-encoding: chunked\r\n')}${chunked}`
    socket.write(withBodies('/page') + withBodies('/api/x') + get('/page/2') + get('/api/y', 'connection: close\r\n'))
    assert.deepEqual(
      bodiesIn(await socket.ended).map(({ target, body }) => `${target} ${body}`),
      ['/page hi', '/page abc', '/x hi', '/x abc', '/page/2 ', '/y '],
    )
    assert.deepEqual(app.reachedNode, ['/page', '/page', '/page/2'])
  })

  test("what proxies add is still the addon's to answer, and repeated headers are joined as Node joins them", async (t) => {
    const backend = ({ headers }, response) => response.end(JSON.stringify([headers['x-a'], headers.cookie]) + '}')
    const config = { proxy: { publicEndpoints: ['**'], forwardCookies: ['a', 'b'] } }
    const app = await startApp(t, { backend, config })
    const more = 'Connection: upgrade\r\nx-a: 1\r\nX-A: 2\r\ncookie: a=1\r\ncookie: b=2\r\n'
    assert.match(await ask(app.connect(), get('/api/x', more)), /\["1, 2","a=1; b=2"\]/)
    assert.deepEqual(app.reachedNode, [])
  })

  test('an unusual request is served by Node, and so are those after it', async (t) => {
    const app = await startApp(t)
    const socket = app.connect()
    assert.equal(bodiesIn(await ask(socket, get('/api/a').replace('GET', 'PROPFIND')))[0].method, 'PROPFIND')
    await ask(socket, get('/api/b'))
    assert.deepEqual(app.reachedNode, ['/api/a', '/api/b'])
  })

  test("a page sees the client's address on a real Socket", async (t) => {
    const pages = ({ socket }, response) => {
      const { remoteAddress, remotePort, remoteFamily, localPort } = socket.setNoDelay(true).setKeepAlive(true)
      response.end(
        JSON.stringify({
          remoteAddress,
          remotePort,
          remoteFamily,
          localPort,
          is: socket instanceof net.Socket && socket.bytesRead === get('/page').length,
        }),
      )
    }
    const app = await startApp(t, { pages })
    const socket = app.connect()
    assert.deepEqual(bodiesIn(await ask(socket, get('/page'))), [
      { remoteAddress: '127.0.0.1', remotePort: socket.localPort, remoteFamily: 'IPv4', localPort: app.port, is: true },
    ])
  })

  test("the app's own WebSocket works", async (t) => {
    const app = await startApp(t)
    new WebSocketServer({ server: app.server }).on('connection', (socket) =>
      socket.on('message', (data) => socket.send(data)),
    )
    const client = new WebSocket(`ws://127.0.0.1:${app.port}/chat`)
    await once(client, 'open')
    client.send(Buffer.alloc(MIB, 'm'))
    assert.ok((await once(client, 'message'))[0].equals(Buffer.alloc(MIB, 'm')))
    client.close(4001)
    assert.equal((await once(client, 'close'))[0], 4001)
  })

  for (const [what, request] of Object.entries({
    'an upgrade that is ended unread': get('/ended', UPGRADE),
    'an upgrade that is ignored': get('/ignored', UPGRADE),
    'a body that nobody reads': post('/deaf', 'content-length: 100000\r\n') + 'x'.repeat(100_000),
    'a stream with much pipelined behind it': `${get('/api/x')}${post('/api/x', 'content-length: 90000\r\n')}${'x'.repeat(90_000)}`,
  })) {
    test(`a client that leaves after ${what} does not keep the server from closing`, async (t) => {
      const backend = endless()
      const app = await startApp(t, { backend, pages: () => {} })
      app.server.on('upgrade', ({ url }, socket) => app.reachedNode.push(url) && url === '/ended' && socket.end())
      const socket = app.connect()
      socket.write(request)
      await until(() => app.reachedNode.length + backend.open > 0)
      socket.end()
      await socket.ended
      await new Promise((resolve) => app.server.close(resolve))
    })
  }

  test('nor does one that stays, after an upgrade that is ignored', async (t) => {
    const app = await startApp(t)
    app.connect().write(get('/ignored', UPGRADE))
    await once(app.server, 'upgrade')
    await new Promise((resolve) => app.server.close(resolve))
  })

  test('a connection from before the start is closed after its next answer', async (t) => {
    const app = await startApp(t, { isOwned: false, settings: { keepAliveTimeout: 600_000 } })
    const socket = app.connect()
    await ask(socket, get('/page'))
    ownConnectionsOf(app.server, app.auth)
    assert.match(await ask(socket, get('/page')), /connection: close/i)
    await socket.ended
  })

  test('a second configuration gets its own mount on the same connections', async (t) => {
    const app = await startApp(t)
    ownConnectionsOf(app.server, { ...app.auth, proxy: { mount: '/other' } })
    const socket = app.connect()
    await ask(socket, get('/api/x'))
    await ask(socket, get('/other/x'))
    assert.deepEqual([statusesIn(socket.text), app.reachedNode], [[200, 401], []])
  })

  test('TLS in Node and a hook that needs the request are named as the reason not to start', async (t) => {
    const config = { baseUrl: 'http://127.0.0.1:9', secret: SECRET }
    const [secure, plain] = [await listen(https.createServer(createCertificates().server)), await listen(echo)]
    t.after(() => Promise.all([secure.close(), plain.close()]))
    assert.throws(() => ownConnectionsOf(secure.server, config), /End TLS at a proxy/)
    const hooked = { ...config, rateLimit: { max: 9, key: () => 'all' } }
    assert.throws(() => ownConnectionsOf(plain.server, hooked), /the `rateLimit.key` hook needs each request/)
    assert.equal((await (await send(plain.url, '/api/x')).json()).target, '/api/x')
  })
})

// On its own, since it stops this thread.
test('a call on a new connection is answered while JavaScript is busy', ON_UNIX, async (t) => {
  const app = await startApp(t)
  const status = new Int32Array(new SharedArrayBuffer(4))
  const code = `const { url, status } = require('node:worker_threads').workerData
    require('node:http').get(url, (response) => {
      Atomics.store(status, 0, response.resume().statusCode)
      Atomics.notify(status, 0)
    })`
  const worker = new Worker(code, { eval: true, workerData: { url: `${app.url}/api/auth/session`, status } })
  t.after(() => worker.terminate())
  Atomics.wait(status, 0, 0, 30_000)
  assert.equal(status[0], 200)
})
