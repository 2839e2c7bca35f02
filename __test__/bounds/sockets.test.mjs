import assert from 'node:assert/strict'
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { describe, test } from 'node:test'
import tls from 'node:tls'
import { MIB, levelOf, source } from '../support/flow.mjs'
import {
  DOORS,
  SOCKET_DOORS,
  assertError,
  createCertificates,
  gate,
  json,
  listen,
  setup,
  sleep,
  until,
} from '../support/index.mjs'
import { connectionsTo } from '../support/socket-table.mjs'
import { TOGETHER } from '../support/suite.mjs'
import { ON_LINUX } from './capped.mjs'

const { authority, server: certificate } = createCertificates()
const ignore = () => {}
const untilConnections = (count, port, options) =>
  until(async () => (await connectionsTo(port, options)) === count, { what: `${count} connections to the backend` })

/** HTTP/2 frames (RFC 9113 section 6): SETTINGS and WINDOW_UPDATE that open both windows as far as they go. */
const WIDE_WINDOWS = Buffer.from('000006040000000000' + '00047fffffff' + '000004080000000000' + '7fff0000', 'hex')

const deaf = (socket) => socket.on('error', ignore).pause()
const DEAF_BACKENDS = {
  'HTTP/1.1': () => net.createServer(deaf),
  TLS: () => tls.createServer(certificate, deaf),
  'HTTP/2': () =>
    tls.createServer({ ...certificate, ALPNProtocols: ['h2'] }, (socket) => deaf(socket).write(WIDE_WINDOWS)),
}

async function start(t, door, server, timeout) {
  const backend = await listen(server)
  t.after(backend.close)
  const config = { baseUrl: backend.url, tls: { ca: authority.cert }, proxy: { publicEndpoints: ['**'], timeout } }
  const parts = await setup(t, { door, config })
  function upload(init) {
    const flow = source(256 * MIB)
    return { flow, answer: parts.browser.fetch('/api/files', { method: 'POST', body: flow.stream(), ...init }) }
  }
  return { ...parts, backend, upload, untilClosed: () => untilConnections(0, backend.port) }
}

for (const door of DOORS) {
  describe(`a backend that never reads, at the ${door} door`, { ...TOGETHER, ...ON_LINUX }, () => {
    for (const [protocol, create] of Object.entries(DEAF_BACKENDS)) {
      test(`${protocol}: the socket is closed at the time-out`, async (t) => {
        const { backend, upload, untilClosed } = await start(t, door, create(), '3s')
        const { answer } = upload()
        await untilConnections(1, backend.port)
        await assertError(await answer, 504, 'backend_timeout')
        await untilClosed()
      })

      // On a real socket, a client's close waits behind its unread upload. There the time-out ends it.
      if (door !== 'web') continue

      test(`${protocol}: the socket is kept while the caller waits, and closed when it leaves`, async (t) => {
        const { backend, upload, untilClosed } = await start(t, door, create(), '5m')
        const left = new AbortController()
        const { flow, answer } = upload({ signal: left.signal })
        await levelOf(() => flow.sent)
        await sleep(2500)
        assert.equal(await connectionsTo(backend.port), 1)
        left.abort()
        await answer.catch(ignore)
        await untilClosed()
      })
    }

    test("an upload that fits in the system's buffers leaves nothing there", async (t) => {
      const { upload, untilClosed } = await start(t, door, net.createServer(deaf), '3s')
      await assertError(await upload({ body: Buffer.alloc(MIB) }).answer, 504, 'backend_timeout')
      await untilClosed()
    })

    test('the socket is closed after an early answer', async (t) => {
      const { backend, upload } = await start(t, door, net.createServer(deaf), '5m')
      const { flow, answer } = upload()
      await levelOf(() => flow.sent)
      await until(() => backend.sockets.size)
      for (const socket of backend.sockets) socket.write('HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n')
      assert.equal((await answer).status, 413)
      await untilConnections(0, backend.port, { openOnly: true })
    })

    test('HTTP/2: an upload that times out leaves the other calls on its connection alone', async (t) => {
      const server = http2.createSecureServer(certificate)
      let events
      server.on('stream', (stream, headers) => {
        stream.on('error', ignore)
        if (headers[':path'] === '/events') (events = stream).respond({ 'content-type': 'text/event-stream' })
      })
      const { backend, browser, upload } = await start(t, door, server, '3s')
      const listening = await browser.fetch('/api/events')
      await assertError(await upload().answer, 504, 'backend_timeout')
      await sleep(2500)
      assert.equal(await connectionsTo(backend.port), 1)
      events.end('data: still here\n\n')
      assert.equal(await listening.text(), 'data: still here\n\n')
    })
  })
}

for (const name of SOCKET_DOORS)
  describe(`a WebSocket to a backend that never reads, at the ${name} door`, { ...TOGETHER, ...ON_LINUX }, () => {
    const UPGRADE = 'Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n'
    const accept = (socket) =>
      socket.once('data', () => deaf(socket).write(`HTTP/1.1 101 Switching Protocols\r\n${UPGRADE}`))

    async function connect(t, server) {
      const { door, untilClosed } = await start(t, name, server, '3s')
      const { host, port } = new URL(door.origin)
      const client = net.connect(port, '127.0.0.1').on('error', ignore)
      t.after(() => client.destroy())
      client.write(`GET /api/live HTTP/1.1\r\nHost: ${host}\r\nOrigin: ${door.origin}\r\n${UPGRADE}`)
      assert.match(String((await once(client, 'data'))[0]), /^HTTP\/1.1 101/)
      return { client, door, untilClosed }
    }

    for (const [protocol, create] of [
      ['plain', () => net.createServer(accept)],
      ['TLS', () => tls.createServer(certificate, accept)],
    ]) {
      test(`${protocol}: both sockets are closed once a write has waited for the time-out`, async (t) => {
        const { client, door, untilClosed } = await connect(t, create())
        source(256 * MIB).pipeTo(client)
        await untilClosed()
        await until(() => door.sockets.size === 0)
      })
    }

    test("the browser's socket is closed if the backend never answers its close", async (t) => {
      const { client, door } = await connect(t, net.createServer({ allowHalfOpen: true }, accept))
      client.end()
      await until(() => door.sockets.size === 0)
    })
  })

// One door after the other, since the budget is the process's.
for (const door of DOORS) {
  test(`past the budget for retry copies an upload streams and is not retried, at the ${door} door`, async (t) => {
    const { backend, browser } = await setup(t, { door, login: 'demo', config: { proxy: { timeout: '4m' } } })
    const body = Buffer.alloc(MIB, 'x')
    const put = (path, bytes) => browser.fetch(path, { method: 'PUT', body: bytes })
    async function afterExpiry(bytes) {
      await browser.login()
      backend.expireAccessTokens()
      return (await put('/api/notes', bytes)).status
    }

    const release = gate()
    t.after(release.open)
    const sizes = []
    backend.on('/held', async (req, res) => {
      sizes.push(req.call.body.length)
      await release.opened
      json(res, {})
    })
    const held = []
    while (held.length < 70) {
      held.push(put('/api/held', body))
      await until(() => sizes.length === held.length, { every: 2 })
    }
    assert.deepEqual([await afterExpiry(body), await afterExpiry('a small body')], [401, 200])

    release.open()
    for (const response of await Promise.all(held)) assert.equal(response.status, 200)
    assert.deepEqual(new Set(sizes), new Set([MIB]))
    assert.equal(await afterExpiry(body), 200)
  })
}
